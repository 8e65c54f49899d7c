"""The commands and their flags. A flag that is not given keeps the library's default."""

import argparse
import re
from typing import Any, NoReturn

from .. import __version__
from ..correlation.methods import METHODS
from ..correlation.projection import PROJECTIONS
from ..correlation.tau import TIES

_ON: dict[str, Any] = {"action": "store_true"}
_COLUMN, _FILE = {"metavar": "COLUMN"}, {"metavar": "FILE"}
_COUNT, _NUMBER = {"type": int, "metavar": "N"}, {"type": float, "metavar": "X"}
_FIT: dict[str, list[tuple[str, dict[str, Any], str]]] = {
    "what to compare": [
        ("--samples", _FILE, "for a table: the sample sheet, whose columns serve as obs"),
        ("--groupby", {"required": True, **_COLUMN}, "the column of obs with the conditions"),
        ("--reference", {"required": True, "metavar": "LABEL"}, "the reference condition"),
        ("--group", {"metavar": "LABEL"}, "the other condition, if there are more than two"),
        ("--batch-key", _COLUMN, "batches, platforms or donors: each is a source"),
        ("--sample-key", _COLUMN, "patients or donors, whose rows are resampled together"),
        ("--layer", {"metavar": "NAME"}, "take the values from this layer"),
        ("--use-raw", _ON, "take the values from raw"),
        ("--genes", _FILE, "fit the genes listed in this text file"),
        ("--mask-var", _COLUMN, "fit the genes marked in this column of var"),
        ("--gene-symbols", _COLUMN, "name the genes by this column of var"),
    ],
    "estimation": [
        ("--method", {"choices": METHODS}, "kendall (default), or counts for raw UMI counts"),
        ("--depth-key", _COLUMN, "each cell's depth (default: its total over all genes)"),
        ("--ties", {"choices": TIES}, "Kendall's tau-a or tau-b (default)"),
        ("--psd", {"choices": PROJECTIONS}, "the projection (default: shift)"),
        ("--exact", _ON, "do not split sources of over 5,000 rows into blocks"),
        ("--penalty-weights", _FILE, "a table of prior weights, with genes on both axes"),
        ("--rng", _COUNT, "the seed (default: 0)"),
        ("--n-jobs", _COUNT, "threads (default: all cores)"),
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
        ("--significance", _ON, "test for any difference, and test the leading edges"),
        ("--n-permutations", _COUNT, "for the global test (default: 999)"),
        ("--n-candidates", _COUNT, "edges to test (default: 60, or more where needed)"),
        ("--fdr", _NUMBER, "report the edges at this false discovery rate, whatever the penalty"),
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
    usage = "dnpn fit DATA --groupby COLUMN --reference LABEL [options]"
    fit = commands.add_parser("fit", help="fit a file", usage=usage, description=about, **strict)
    fit.add_argument(
        "data", metavar="DATA", help="an .h5ad file, a zarr folder, or a CSV or TSV table"
    )
    for title, flags in _FIT.items():
        group = fit.add_argument_group(title)
        for flag, options, text in flags:
            group.add_argument(flag, help=text, **options)
    return parser


def as_flags(message: str) -> str:
    """Respell the library's argument names as flags, outside quotes."""
    names = [flag[2:].replace("-", "_") for flags in _FIT.values() for flag, _, _ in flags]
    no_words = "|".join(name for name in names if "_" in name or name == "lam")
    assigned, alone = rf"({'|'.join(names)})=(True)?", rf"({no_words})(?![\w/]|\.\w)"
    pattern = rf"'[^']*'(?!\w)|(?<![\w./-])(?:{assigned}|{alone})"

    def respell(match: re.Match[str]) -> str:
        name, has_value = match[1] or match[3], bool(match[1]) and not match[2]
        return f"--{name.replace('_', '-')}{' ' * has_value}" if name else match[0]

    return re.sub(pattern, respell, message).replace("  ", " ")
