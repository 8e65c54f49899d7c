"""Every entry point offers the fields of `Settings`, under the same names and defaults."""

import inspect
from dataclasses import fields

import pytest

from dnpn import r_bridge, tl
from dnpn.cli import _flags
from dnpn.data.settings import Settings

SETTINGS = {field.name: field.default for field in fields(Settings)}
UNSET = ""  # the conditions, in an analysis that compares none
INTERNAL = {"seed", "merges_rest"}
OF_THE_FIT = INTERNAL | {"ties", "psd", "exact", "pooling"}
OF_OUR_METHODS = OF_THE_FIT | {"method", "depth_key"}  # DiffGraph has only Kendall's
NOT_OFFERED = {
    tl.differential_network: INTERNAL,
    tl.scan: OF_THE_FIT,
    r_bridge.compare_raw: OF_OUR_METHODS,
    r_bridge.fgl: OF_OUR_METHODS,
    r_bridge.pnjgl: OF_OUR_METHODS,
    r_bridge.pdna: OF_OUR_METHODS,
}


def arguments(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def names(flags):
    return {flag.name for flag in flags}


@pytest.mark.parametrize("function", NOT_OFFERED)
def test_a_signature_agrees_with_the_settings(function):
    own, fits = (inspect.signature(f).parameters for f in (function, tl.differential_network))
    assert SETTINGS.keys() - own.keys() == NOT_OFFERED[function]
    for name in own.keys() & {*SETTINGS, "mask_var"}:
        assert own[name] == fits[name]
    for name in own.keys() & SETTINGS.keys():
        assert SETTINGS[name] in (UNSET, () if name == "covariates" else own[name].default)
    assert "mask_var" in own


def test_the_shared_flags_agree_with_the_settings():
    shared = names(_flags.DESIGN)
    assert SETTINGS.keys() - shared == OF_THE_FIT | {"group"}  # of which a scan takes several
    assert shared - SETTINGS.keys() == {"samples"}


@pytest.mark.parametrize(
    ("command", "functions", "without_flag"),
    [
        ("fit", [tl.differential_network, tl.significance], {"copy", "key"}),
        ("modules", [tl.modules], {"copy"}),
        ("effects", [tl.effects], {"copy"}),
        ("scan", [tl.scan], set()),
        ("replicate", [tl.replicate], {"other"}),
    ],
)
def test_every_argument_of_the_library_has_a_flag(command, functions, without_flag):
    flags = names(offered := _flags.COMMANDS[command].flags)
    assert arguments(*functions) - flags == {"adata", "executor", *without_flag}
    files = {"samples", "annotation", "genes", *(f.name for f in offered if f.suffixes)}
    own = {"significance", "fdr", "gene_sets", "min_degree", *names(_flags.PREPARATION)}
    assert flags - arguments(*functions) <= files | own
