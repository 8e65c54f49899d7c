"""One browser without a network, and each study's report, made once."""

import warnings
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import dnpn
from tests.widgets.lab import _CHROMIUM_FLAGS, find_chromium


@pytest.fixture(scope="module")
def browser():
    if not (chromium := find_chromium()):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_CHROMIUM_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page logs anything, or asks for anything else."""
    context, complaints = browser.new_context(offline=True), []
    context.grant_permissions(["clipboard-read", "clipboard-write"])

    def open_file(path):
        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.message))
        own = path.as_uri(), "data:", "blob:"
        page.on("request", lambda r: r.url.startswith(own) or complaints.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_file
    context.close()
    assert complaints == []


@pytest.fixture(scope="module")
def reported(read_shared, tmp_path_factory):
    """From a study's name, its object and the path of its report."""

    def analyse(name):
        adata = read_shared({"cells": "kang_bcells", "ovarian": "ovarian"}.get(name, "scanb"))
        few = {"n_top_genes": 600, "n_permutations": 199}
        if name == "modules":
            dnpn.tl.modules(adata, "er", reference="ER+", **few)
        elif name == "effects":
            dnpn.tl.effects(adata, "~ er + age", reference="ER+", **few)
        elif name == "cells":
            design = {"batch_key": "donor", "sample_key": "donor", "depth_key": "total_counts"}
            dnpn.tl.modules(adata, "condition", reference="ctrl", method="counts", **design, **few)
        elif name == "ovarian":
            design = {"batch_key": "platform", "sample_key": "patient", "n_edges": 18}
            dnpn.tl.differential_network(adata, "response", reference="sensitive", **design)
            dnpn.tl.significance(adata, n_permutations=199)
        else:
            adata = adata[adata.obs["er"] == "ER+"].copy()
            adata.obs["half"] = np.random.default_rng(0).permutation(np.repeat(["A", "B"], 150))
            dnpn.tl.modules(adata, "half", reference="A", **few)
        return adata

    @cache
    def make(name):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the checks
            adata = analyse(name)
        return adata, dnpn.report(adata, tmp_path_factory.mktemp(name) / "report.html")

    return make
