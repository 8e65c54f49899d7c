"""A result of modules survives files, and is never mistaken for a fit."""

import copy

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.result.stored import load_modules
from tests.result.conftest import parts

from .studies import run, tables

KEY = "dnpn_modules"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize(("genes", "n_modules"), [(np.s_[:], 3), (np.s_[:15], 1), (np.s_[40:], 0)])
def test_files_keep_everything(found, tmp_path, suffix, genes, n_modules):
    adata, path = found[:, genes].copy(), tmp_path / f"study.{suffix}"
    adata.var_names = adata.var_names + "/\u03b3"
    assert len(run(adata)) == n_modules
    getattr(adata, f"write_{suffix}")(path)
    back = getattr(anndata, f"read_{suffix}")(path)
    for read, written in zip(tables(back), tables(adata), strict=True):
        pd.testing.assert_frame_equal(read, written, check_exact=True)
    for slot in "obsm", "varm":
        read, written = (getattr(own, slot)[KEY] for own in (back, adata))
        assert list(read.columns) == list(written.columns)
        np.testing.assert_array_equal(read, written)
    read, written = (load_modules(own, KEY) for own in (back, adata))
    assert (read.settings, read.notes) == (written.settings, written.notes)
    np.testing.assert_equal(read.findings.correlations, written.findings.correlations)


def test_a_subset_of_the_object_keeps_the_tables(found):
    pd.testing.assert_frame_equal(dnpn.get.modules(found[:5, :3]), dnpn.get.modules(found))


def test_the_two_kinds_of_result_are_told_apart(found):
    adata, fit = found.copy(), {"reference": "control", "mask_var": ["G0", "G40"], "n_edges": 1}
    with pytest.raises(KeyError, match=r"Run dnpn\.tl\.differential_network first"):
        dnpn.get.edges(adata)
    with pytest.raises(ValueError, match="holds modules, not a fitted network"):
        dnpn.get.edges(adata, KEY)
    with pytest.raises(ValueError, match=r"holds modules\. Choose another key_added"):
        dnpn.tl.differential_network(adata, "condition", key_added=KEY, **fit)
    dnpn.tl.differential_network(adata, "condition", **fit)
    with pytest.raises(ValueError, match="holds a fitted network, not modules"):
        dnpn.get.modules(adata, "dnpn")
    with pytest.raises(ValueError, match=r"holds a fitted network\. Choose another key_added"):
        run(adata, key_added="dnpn")
    with pytest.raises(KeyError, match=r"one of: 'dnpn_modules'\."):
        dnpn.get.modules(adata, "other")


def test_a_newer_format_is_refused(found):
    adata = found.copy()
    adata.uns[KEY]["format_version"] = 3
    with pytest.raises(ValueError, match=r"version 3, from a newer dnpn.*Upgrade"):
        dnpn.get.modules(adata)


def test_any_missing_or_shortened_part_is_reported(found):
    adata = found.copy()
    for (*above, name), value in parts(found.uns[KEY]):
        if name in ("kind", "format_version"):
            continue
        for damaged in [None, value[:-1]] if np.ndim(value) else [None]:
            adata.uns[KEY] = holder = copy.deepcopy(found.uns[KEY])
            for step in above:
                holder = holder[step]
            holder.pop(name) if damaged is None else holder.update({name: damaged})
            with pytest.raises(ValueError, match=r"(incomplete|damaged).*dnpn\.tl\.modules again"):
                dnpn.get.modules(adata)
