"""A result of modules to and from its stored format, which has its own version number.

docs/format.md specifies it. The genes, weights and correlations of all modules are laid end to end
in flat arrays, which `sizes` and `n_shown` divide.
"""

import json
from typing import Any, cast

import numpy as np
import pandas as pd

from ..modules.analysis import Findings, Tests
from ..modules.module import SEARCHES, Module, Search
from .fit import read_settings, write_settings
from .modules import ModulesRecord
from .parts import Parts, read_checks, storable, write_checks

MODULES_KIND = "modules"
MODULES_FORMAT_VERSION = 1


def write_modules(record: ModulesRecord) -> dict[str, Any]:
    findings, modules = record.findings, record.findings.modules
    parts = {
        "kind": MODULES_KIND,
        "format_version": MODULES_FORMAT_VERSION,
        "settings": json.dumps(write_settings(record.settings)),
        "batch_replicates": record.batch_replicates,
        "by_batch": record.by_batch,
        "n_rows": record.n_rows,
        "genes": list(record.genes),
        "n_unlisted": findings.n_unlisted,
        "modules": {
            "names": record.names,
            "found_by": [module.found_by for module in modules],
            "sizes": np.array([len(module) for module in modules]),
            "members": _end_to_end([module.genes for module in modules]),
            "weights": _end_to_end([module.weights for module in modules]),
            "n_shown": np.array([matrices.shape[1] for matrices in findings.correlations]),
            "correlations": _end_to_end(findings.correlations),
            **_write_tests(findings.strengths),
        },
        "pairs": {"modules": findings.pairs, **_write_tests(findings.pair_tests)},
        "notes": record.notes,
        "checks": write_checks(record.checks),
    }
    return storable(parts)


def read_modules(parts: Parts) -> ModulesRecord:
    if (version := parts.integer("format_version")) > MODULES_FORMAT_VERSION:
        raise ValueError(
            f"{parts.where} has format version {version}, from a newer dnpn; this one reads "
            f"modules up to version {MODULES_FORMAT_VERSION}. Upgrade dnpn."
        )
    genes, stored = pd.Index(parts.texts("genes"), dtype=object), parts["modules"]
    modules, pair_tests = _read_members(stored, len(genes)), _read_tests(parts["pairs"], "pvalue")
    n_shown = stored.integers("n_shown", "sizes")
    flat = _divided(stored.numbers("correlations", int(2 * n_shown @ n_shown)), 2 * n_shown**2)
    findings = Findings(
        modules=modules,
        strengths=_read_tests(stored, "sizes"),
        pairs=parts["pairs"].integers("modules", 2, "pvalue", below=len(modules)),
        pair_tests=pair_tests,
        correlations=[values.reshape(2, n, n) for values, n in zip(flat, n_shown, strict=True)],
        n_unlisted=parts.integer("n_unlisted"),
    )
    return ModulesRecord(
        settings=parts.text("settings", read_settings),
        batch_replicates=parts.flag("batch_replicates"),
        by_batch=parts.flag("by_batch"),
        n_rows=parts.integers("n_rows", 2),
        genes=genes,
        names=stored.texts("names", "sizes"),
        findings=findings,
        notes=parts.texts("notes"),
        checks=read_checks(parts["checks"]),
    )


def _write_tests(tests: Tests) -> dict[str, Any]:
    return {
        "values": tests.values,
        "change": tests.change,
        "pvalue": tests.pvalue,
        "qvalue": tests.qvalue,
    }


def _read_tests(parts: Parts, as_long_as: str) -> Tests:
    return Tests(
        values=parts.numbers("values", 2, as_long_as),
        change=parts.texts("change", as_long_as),
        pvalue=parts.numbers("pvalue", as_long_as),
        qvalue=parts.numbers("qvalue", as_long_as),
    )


def _read_members(parts: Parts, n_genes: int) -> list[Module]:
    sizes, searches = parts.integers("sizes"), parts.texts("found_by", "sizes")
    if unknown := set(searches).difference(SEARCHES):
        raise ValueError(f"{parts.where}['found_by'] is damaged (it has {unknown.pop()!r}).")
    genes = _divided(parts.integers("members", int(sizes.sum()), below=n_genes), sizes)
    weights = _divided(parts.numbers("weights", "members"), sizes)
    return list(map(Module, genes, weights, cast(list[Search], searches)))


def _end_to_end(arrays: list[np.ndarray]) -> np.ndarray | None:
    return np.concatenate(arrays, axis=None) if arrays else None


def _divided(values: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum(sizes))[:-1]
