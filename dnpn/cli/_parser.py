"""The commands and their flags. A flag that is not given keeps the library's default."""

import argparse
import re
from typing import Any, NoReturn

from .. import __version__
from ..data.settings import POOLINGS
from ..methods.projection import PROJECTIONS
from ..methods.registry import METHODS
from ..methods.ties import TIES

_ON: dict[str, Any] = {"action": "store_true"}
_COLUMN, _FILE = {"metavar": "COLUMN"}, {"metavar": "FILE"}
_COUNT, _NUMBER = {"type": int, "metavar": "N"}, {"type": float, "metavar": "X"}
_LABEL = {"metavar": "LABEL"}
_SEVERAL = {"nargs": "+", "action": "extend"}
_Flags = list[tuple[str, dict[str, Any], str]]

_DATA: _Flags = [  # for both commands
    ("--samples", _FILE, "for a table: the sample sheet, whose columns serve as obs"),
    ("--groupby", {"required": True, **_COLUMN}, "the column of obs with the conditions"),
    ("--reference", {"required": True, **_LABEL}, "the reference condition, or rest"),
    ("--batch-key", _COLUMN, "batches, platforms or donors: each is a source"),
    ("--sample-key", _COLUMN, "patients or donors, whose rows are resampled together"),
    ("--covariates", {**_SEVERAL, **_COLUMN}, "columns of obs whose effects are removed"),
    ("--layer", {"metavar": "NAME"}, "take the values from this layer"),
    ("--use-raw", _ON, "take the values from raw"),
    ("--genes", _FILE, "use the genes listed in this text file"),
    ("--mask-var", _COLUMN, "use the genes marked in this column of var"),
    ("--gene-symbols", _COLUMN, "name the genes by this column of var"),
    (
        "--method",
        {"choices": METHODS},
        "kendall (default), normal_scores for many genes, counts for UMIs",
    ),
    ("--depth-key", _COLUMN, "each cell's depth (default: its total over all genes)"),
]
_RUNNING: _Flags = [
    ("--rng", _COUNT, "the seed (default: 0)"),
    ("--n-jobs", _COUNT, "threads (default: all cores)"),
]
_NO_BATCH_REPLICATES = (
    "--no-batch-replicates",
    {"action": "store_false", "dest": "batch_replicates"},
    "do not take batches that hold one condition as the replicates",
)
_FIT: dict[str, _Flags] = {
    "what to compare": [
        *_DATA,
        ("--group", _LABEL, "the other condition, if there are more than two"),
    ],
    "estimation": [
        ("--ties", {"choices": TIES}, "Kendall's tau-a or tau-b (default)"),
        ("--psd", {"choices": PROJECTIONS}, "the projection (default: shift)"),
        ("--exact", _ON, "do not split tall sources into blocks"),
        ("--pooling", {"choices": POOLINGS}, "weigh batches by size (default), or balanced"),
        ("--pairs", _FILE, "a table of the only gene pairs that may be edges, and are tested"),
        ("--penalty-weights", _FILE, "a table of prior weights, with genes on both axes"),
        *_RUNNING,
    ],
    "the size of the network (default: StARS chooses)": [
        ("--n-edges", _COUNT, "select this many edges"),
        ("--lam", _NUMBER, "select this penalty"),
        ("--max-edges", _COUNT, "solve the path up to this many edges (default: 500)"),
        ("--n-subsamples", _COUNT, "for StARS (default: 10)"),
        ("--subsample-share", _NUMBER, "for StARS (default: 0.8)"),
        ("--stars-threshold", _NUMBER, "for StARS (default: 0.551 / genes)"),
    ],
    "significance (any of these runs the test)": [
        ("--significance", _ON, "test for any difference, and test genes, pairs and edges"),
        ("--n-permutations", _COUNT, "for the global test (default: 999)"),
        ("--n-candidates", _COUNT, "edges to test (default: 60, or more where needed)"),
        _NO_BATCH_REPLICATES,
        ("--fdr", _NUMBER, "report what passes this false discovery rate, whatever the penalty"),
        ("--gene-table", _FILE, "write each gene's test: .csv or .tsv"),
        ("--pair-table", _FILE, "write the correlations that differ: .csv or .tsv"),
    ],
    "outputs (existing files are replaced)": [
        ("--out", _FILE, "the annotated object: .h5ad or .zarr"),
        ("--key-added", {"metavar": "KEY"}, "the result's name in it (default: dnpn)"),
        ("--edges", _FILE, "the edge table: .csv or .tsv"),
        ("--graphml", _FILE, "the network for Cytoscape: .graphml"),
        ("--figure", _FILE, "the network's picture: .png, .pdf or .svg"),
        ("--enrichment", _FILE, "the test of --gene-sets: .csv or .tsv"),
        ("--gene-sets", _FILE, "a .gmt file, or a list of genes, to test for enrichment"),
        ("--min-degree", _COUNT, "edges that a gene needs to count in that test (default: 1)"),
    ],
}
_SCAN: dict[str, _Flags] = {
    "what to compare": [
        *_DATA,
        ("--group", {**_SEVERAL, **_LABEL}, "the other conditions (default: each of them)"),
        ("--by", _COLUMN, "test each value of this column of obs apart, such as cell types"),
        ("--gene-sets", _FILE, "a .gmt file, or a list of genes (default: the chosen genes)"),
    ],
    "the tests": [
        ("--n-permutations", _COUNT, "for each test (default: 999, or fewer in a long table)"),
        _NO_BATCH_REPLICATES,
        *_RUNNING,
    ],
    "outputs (existing files are replaced)": [
        ("--table", _FILE, "the table of tests: .csv or .tsv"),
        ("--figure", _FILE, "its picture: .png, .pdf or .svg"),
    ],
}
_COMMANDS = {
    "fit": ("find the links that differ between two conditions in a file", _FIT),
    "scan": ("find the gene sets, groups and cell types that differ, without a fit", _SCAN),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dnpn: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    # Abbreviated flags would break as soon as a later release added a similar one.
    strict: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}
    about = "Find the gene-gene links that differ between two conditions."
    parser = _Parser(prog="dnpn", description=about, **strict)
    parser.add_argument("--version", action="version", version=f"dnpn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="fit simulated data, and compare with the truth", **strict)
    for name, (text, sections) in _COMMANDS.items():
        usage = f"dnpn {name} DATA --groupby COLUMN --reference LABEL [options]"
        command = commands.add_parser(
            name, help=text, usage=usage, description=f"{text.capitalize()}.", **strict
        )
        command.add_argument(
            "data", metavar="DATA", help="an .h5ad file, a zarr folder, or a CSV or TSV table"
        )
        for title, flags in sections.items():
            group = command.add_argument_group(title)
            for flag, options, purpose in flags:
                group.add_argument(flag, help=purpose, **options)
    return parser


def as_flags(message: str) -> str:
    """Respell the library's argument names as flags, outside quotes."""
    message = message.replace("batch_replicates=False", "--no-batch-replicates")
    sections = *_FIT.values(), *_SCAN.values()
    names = [flag[2:].replace("-", "_") for flags in sections for flag, _, _ in flags]
    no_words = "|".join(name for name in names if "_" in name or name == "lam")
    assigned, alone = rf"({'|'.join(names)})=(True)?", rf"({no_words})(?![\w/]|\.\w)"
    pattern = rf"'[^']*'(?!\w)|(?<![\w./-])(?:{assigned}|{alone})"

    def respell(match: re.Match[str]) -> str:
        name, has_value = match[1] or match[3], bool(match[1]) and not match[2]
        return f"--{name.replace('_', '-')}{' ' * has_value}" if name else match[0]

    return re.sub(pattern, respell, message).replace("  ", " ")
