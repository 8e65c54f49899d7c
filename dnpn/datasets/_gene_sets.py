"""Public gene sets, and Ensembl's tables that translate them to mouse genes and to IDs."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

import pandas as pd

from .._core.messages import counted, listing, warn
from .._core.validation import check_choice
from ..data.genes import without_version
from ..io.gene_lists import read_gmt
from ._public import PublicFile, read_r

GeneSets = dict[str, list[str]]

_HALLMARK = PublicFile(
    "GSEA-MSigDB/GSEA_R",
    "b49beee596ec188deaf62cb3d40d1c7c006af347",
    "inst/extdata/h.all.v7.0.symbols.gmt",
    "4803c09aae50bbd96d53fc681bd5545a4c89278993c15145dd7b7c994f893516",
)
_HCI = "HuntsmanCancerInstitute/hciRdata", "31959693c6d490a9def823f79518a7e6aceec0d0"
_PATHWAYS = PublicFile(
    *_HCI,
    "data/msig_pathways.rda",
    "7264b30a36c155122b3fa845d5478d8b25c37d23dd6cf806fc2e8a071dc0b756",
)
_HUMAN = PublicFile(
    *_HCI, "data/human112.rda", "01837df46521501d7a197b45d3949aef0527dac5dc9f85194617b5fdb6a76386"
)
_MOUSE = PublicFile(
    *_HCI, "data/mouse112.rda", "f719c5fd4b536b9c28667622fb7ae692e2e0a7cedf58e023db7c8e7eb8eddf28"
)


def _hallmark() -> GeneSets:
    sets = read_gmt(_HALLMARK.fetch())
    return {name.removeprefix("HALLMARK_"): genes for name, genes in sets.items()}


def _reactome() -> GeneSets:
    sets = read_r(_PATHWAYS)["REACTOME"]
    return {str(name): [str(gene) for gene in genes] for name, genes in sets.items()}


COLLECTIONS: dict[str, Callable[[], GeneSets]] = {"hallmark": _hallmark, "reactome": _reactome}


def gene_sets(
    collection: str = "hallmark", *, genes: Iterable[str] | None = None
) -> dict[str, list[str]]:
    """Public gene sets, to name modules with `gene_sets=` or to test with `modules=`.

    Each file is downloaded once, or read from the folder in the environment variable `DNPN_DATA`.
    Cite the collection that you use.

    Parameters
    ----------
    collection
        One of these.

        - `"hallmark"`: the 50 broad programmes of MSigDB 7.0 (Liberzon et al. 2015; CC BY 4.0), as
          its makers distribute them with GSEA for R. The names lack the prefix `HALLMARK_`.
        - `"reactome"`: 1,692 pathways of Reactome (CC0), from MSigDB 2023.2 (CC BY 4.0), as
          prepared for the Huntsman Cancer Institute's hciRdata (GPL-3).
    genes
        The names of your genes, such as `adata.var_names`. If they are mouse symbols, or Ensembl
        IDs of human or mouse, the sets are translated into that kind of name, by a table of Ensembl
        112 from hciRdata. A human gene then stands for all its mouse orthologues. By default the
        sets hold human symbols.

    Returns
    -------
    The genes of each set, by the set's name.
    """
    check_choice("collection", collection, COLLECTIONS)
    own = None if genes is None else _own_names(_index(genes, "genes"))
    sets = COLLECTIONS[collection]()
    if own is not None:
        sets = {title: [n for gene in sets[title] for n in own.get(gene, ())] for title in sets}
    return {title: list(dict.fromkeys(members)) for title, members in sets.items() if members}


def gene_symbols(ids: Iterable[str]) -> list[str]:
    """The symbols of human or mouse Ensembl IDs, for data that has only IDs.

    Set `adata.var["symbol"] = dnpn.datasets.gene_symbols(adata.var_names)`, and pass
    `gene_symbols="symbol"` to an analysis. The table is that of Ensembl 112, as prepared for the
    Huntsman Cancer Institute's hciRdata (GPL-3). It is downloaded once, or read from the folder in
    `DNPN_DATA`.

    Parameters
    ----------
    ids
        Such as `"ENSG00000141510"`, with or without a version.

    Returns
    -------
    A name for each ID. One that has no symbol, or whose symbol an earlier one took, stays as it is,
    and a warning counts those.
    """
    given = _index(ids, "ids")
    if (file := _file_of_ids(given)) is None:
        raise ValueError(
            f"These are not Ensembl IDs of human or mouse genes: {listing(given, 3)}. For other "
            "names, take the symbols from the annotation that the data was made with."
        )
    symbols = without_version(given).map(_table(file).set_index("id")["gene_name"].dropna())
    is_kept = symbols.isna() | symbols.duplicated()
    if is_kept.any():
        warn(
            f"Kept {counted(is_kept.sum(), 'ID')} without a symbol of their own: "
            f"{listing(given[is_kept], 3)}."
        )
    return list(given.where(is_kept, symbols))


def _index(names: Iterable[str], argument: str) -> pd.Index:
    if isinstance(names, str) or not pd.api.types.is_list_like(names):
        raise TypeError(f"{argument} must be a list of names, such as adata.var_names.")
    return pd.Index([str(name) for name in names], dtype=object)


def _own_names(genes: pd.Index) -> GeneSets | None:
    """For each human symbol, its names of the kind that `genes` are. None if that is the kind."""
    file, column = _file_of_ids(genes), "id"
    if file is None:
        if _are_most(genes, r"ENS[A-Z]+G\d"):
            raise ValueError(
                f"The sets are for human and mouse, and {listing(genes, 3)} are IDs of another "
                "species. Name the genes by their human orthologues."
            )
        if not _are_most(genes, r"[A-Z][a-z]"):  # as in Trp53
            return None
        file, column = _MOUSE, "gene_name"
    table, own = _table(file), defaultdict(list)
    human = "gene_name" if file is _HUMAN else "human_homolog"
    for symbols, name in table[[human, column]].dropna().to_numpy():
        for symbol in symbols.split(","):
            own[symbol.strip()].append(str(name))
    return own


def _file_of_ids(genes: pd.Index) -> PublicFile | None:
    """The table of the species whose Ensembl IDs most of these are, if any."""
    files = {r"ENSG\d": _HUMAN, r"ENSMUSG\d": _MOUSE}
    return next((file for start, file in files.items() if _are_most(genes, start)), None)


def _are_most(genes: pd.Index, start: str) -> bool:
    return 2 * int(genes.str.match(start).sum()) > len(genes)


@cache  # reading it takes seconds
def _table(file: PublicFile) -> pd.DataFrame:
    """Of a species' genes: `id`, `gene_name`, and for the mouse `human_homolog`."""
    table = read_r(file).filter(["id", "gene_name", "human_homolog"]).astype(object)
    return table.mask(table.isna() | table.isin([""]))
