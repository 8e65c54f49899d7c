"""Every entry point offers the fields of `Settings`, under the same names and defaults."""

import inspect
from dataclasses import MISSING, fields

import pytest

from dnpn import r_bridge, tl
from dnpn.cli import _parser
from dnpn.data.settings import Settings

SETTINGS = {field.name: field.default for field in fields(Settings)}
INTERNAL = {"seed"}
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


def names(*sections):
    return {
        options.get("dest", flag[2:].replace("-", "_"))
        for flags in sections
        for flag, options, _ in flags
    }


@pytest.mark.parametrize("function", NOT_OFFERED)
def test_a_signature_agrees_with_the_settings(function):
    own, fits = (inspect.signature(f).parameters for f in (function, tl.differential_network))
    assert SETTINGS.keys() - own.keys() == NOT_OFFERED[function]
    for name in own.keys() & {*SETTINGS, "mask_var"}:
        assert own[name] == fits[name]
    for name in own.keys() & SETTINGS.keys():
        assert SETTINGS[name] in (MISSING, () if name == "covariates" else own[name].default)
    assert "mask_var" in own


def test_the_shared_flags_agree_with_the_settings():
    shared = names(_parser._DATA)
    assert SETTINGS.keys() - shared == OF_THE_FIT | {"group"}  # of which a scan takes several
    assert shared - SETTINGS.keys() == {"samples", "genes", "mask_var"}


def test_every_argument_of_the_library_has_a_flag():
    fit, scan = names(*_parser._FIT.values()), names(*_parser._SCAN.values())
    without_flag = arguments(tl.differential_network, tl.significance) - fit
    assert without_flag == {"adata", "copy", "executor", "key"}
    assert arguments(tl.scan) - scan == {"adata", "executor"}
    assert scan - arguments(tl.scan) == {"samples", "genes", "table", "figure"}
