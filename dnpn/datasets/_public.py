"""Public data sets, downloaded on first use. Each keeps the terms of those who published it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._download import PublicFile, require

_SPD = "mojtabanikahd/SPD", "63450fef2beb54143513d4ed77fb9d77caf3dafb"
_OVARIAN = PublicFile(
    *_SPD,
    "Ovarian_cancer/Data/OV_PI3K.Akt.mTOR.rda",
    "691fb683b4b9f878ea455dc326d6a17302ec626899f95f1f961a558956f18fcf",
)
_PLATINUM = PublicFile(
    *_SPD,
    "Ovarian_cancer/Data/Platinum_Resistent_Genes.xlsx",
    "0a3595848a1e1b99bd28da3e069a4c888bbb0a3746e0376ba42214e4eeed313f",
)
_GBM = PublicFile(
    "Zhangxf-ccnu/DiffGraph",
    "b4208e433623ebe40b946f8a110a0711d4e2f646",
    "pkg/data/TCGA.GBM.rda",
    "b1a203be7ae1167ec8d9f1a5810d4f59668a403871b4f87dfe18bd9119a5b626",
)
_KANG = PublicFile(
    "HelenaLC/muscat",
    "017b290b414212c357e184d17edcca27f4302ace",
    "data/example_sce.rda",
    "f66811fa513a01a91dae01bad308e96ed5238277246b911d8e1cd5f4425c3ed9",
)


def tcga_ovarian() -> AnnData:
    """340 ovarian tumours on three platforms: 1,020 rows x 301 genes of the PI3K/Akt/mTOR pathway.

    `obs` has `response` to platinum (`"sensitive"`, `"resistant"`), `platform` and `patient`.

    Data of The Cancer Genome Atlas, as prepared by Zhang et al. for TDJGL (GPL-2) and distributed
    with Nikahd and Motahari's SPD, for academic use. The file is downloaded once, or read from the
    folder in the environment variable `DNPN_DATA`.
    """
    platforms = _read_r(_OVARIAN)
    blocks = {
        (response, str(platform)): list(both.values())[k]
        for k, response in enumerate(("sensitive", "resistant"))
        for platform, both in platforms.items()
    }
    return _tumours(blocks, "response")


def tcga_gbm() -> AnnData:
    """205 glioblastomas on three platforms: 615 rows x 49 genes.

    `obs` has `subtype` (`"proneural"`, `"mesenchymal"`), `platform` and `patient`.

    Data of The Cancer Genome Atlas, as prepared by Zhang et al. for DiffGraph (GPL, version 2 or
    later). The file is downloaded once, or read from the folder in `DNPN_DATA`.
    """
    data = _read_r(_GBM)
    labels = [(str(s).lower(), str(p)) for s in data["Subtype"] for p in data["Datatype"]]
    return _tumours(dict(zip(labels, data["X"], strict=True)), "subtype")


def kang_pbmc() -> AnnData:
    """Blood cells with and without interferon beta: sparse UMI counts, 1,556 cells x 1,267 genes.

    `obs` has `condition` (`"ctrl"`, `"stim"`), `donor` (two), `sample` and `cell_type`.

    Data of Kang et al. (2018), as subsampled by Crowell et al. for muscat (GPL-3). The file is
    downloaded once, or read from the folder in `DNPN_DATA`.
    """
    experiment = _read_r(_KANG)
    counts, cells = experiment.assays.data.listData["counts"], experiment.colData.listData
    X = sparse.csr_matrix((counts.x.astype("f4"), counts.i, counts.p), shape=counts.Dim[::-1])
    obs = {
        "condition": cells["group_id"],
        "donor": [sample[-3:] for sample in cells["sample_id"]],
        "sample": cells["sample_id"],
        "cell_type": cells["cluster_id"],
    }
    return _annotated(X, obs, counts.Dimnames[1], counts.Dimnames[0])


def platinum_resistance_genes() -> list[str]:
    """912 genes associated with resistance to platinum in cancer.

    From the database of Huang et al. (2021), as distributed with Nikahd and Motahari's SPD, for
    academic use. The file is downloaded once, or read from the folder in `DNPN_DATA`.
    """
    require("openpyxl")
    return [str(name) for name in pd.read_excel(_PLATINUM.fetch())["HUGO Gene symbol"]]


def _read_r(file: PublicFile) -> Any:
    rdata = require("rdata")
    path = file.fetch()
    with warnings.catch_warnings():
        # Bioconductor's classes arrive as plain namespaces, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        (content,) = rdata.read_rda(path).values()
    return content


def _tumours(blocks: dict[tuple[str, str], Any], condition: str) -> AnnData:
    """Stack patients x genes arrays, each under its condition and platform."""
    rows = [(*labels, name) for labels, X in blocks.items() for name in X["dim_0"].to_numpy()]
    obs = dict(zip((condition, "platform", "patient"), zip(*rows, strict=True), strict=True))
    names = [f"{patient}_{platform}" for _, platform, patient in rows]
    genes = next(iter(blocks.values()))["dim_1"].to_numpy()
    return _annotated(np.vstack(list(blocks.values())), obs, names, genes)


def _annotated(X: Any, obs: dict[str, Any], row_names: Any, genes: Any) -> AnnData:
    def text(values: Any) -> pd.Index:
        return pd.Index([str(value) for value in values], dtype=object)

    columns = {key: pd.Categorical(text(values)) for key, values in obs.items()}
    return AnnData(X, pd.DataFrame(columns, text(row_names)), pd.DataFrame(index=text(genes)))
