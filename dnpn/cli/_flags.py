"""The commands and their flags. Most flags are the library's arguments, with hyphens."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..data.settings import POOLINGS
from ..methods.base import TIES
from ..methods.projection import PROJECTIONS
from ..methods.registry import METHODS


@dataclass(frozen=True)
class Flag:
    spelling: str
    parsing: dict[str, Any]  # arguments of argparse's add_argument
    help: str

    @property
    def name(self) -> str:
        """Its key among the options."""
        return str(self.parsing.get("dest", self.spelling[2:].replace("-", "_")))


@dataclass(frozen=True)
class Command:
    help: str
    usage: str
    files: dict[str, str]  # the positional arguments, with their help
    sections: dict[str, list[Flag]]  # by their headings in the help

    @property
    def flags(self) -> list[Flag]:
        return [flag for flags in self.sections.values() for flag in flags]


def _optional(flags: Iterable[Flag]) -> list[Flag]:
    return [Flag(flag.spelling, flag.parsing | {"required": False}, flag.help) for flag in flags]


_ON: dict[str, Any] = {"action": "store_true"}
_COLUMN, _FILE, _LABEL = {"metavar": "COLUMN"}, {"metavar": "FILE"}, {"metavar": "LABEL"}
_COUNT, _NUMBER = {"type": int, "metavar": "N"}, {"type": float, "metavar": "X"}
_SEVERAL = {"nargs": "+", "action": "extend"}
_TABLE, _PICTURE = ".csv or .tsv", ".png, .pdf or .svg"

DESIGN = [
    Flag("--samples", _FILE, "the sample sheet, whose columns label the rows (obs)"),
    Flag("--groupby", {"required": True, **_COLUMN}, "the column of obs with the conditions"),
    Flag("--reference", {"required": True, **_LABEL}, "the reference condition, or rest"),
    Flag("--batch-key", _COLUMN, "batches, platforms or donors: each is a source"),
    Flag("--sample-key", _COLUMN, "patients or donors, whose rows are resampled together"),
    Flag("--covariates", {**_SEVERAL, **_COLUMN}, "columns of obs whose effects are removed"),
    Flag("--layer", {"metavar": "NAME"}, "take the values from this layer"),
    Flag("--use-raw", _ON, "take the values from raw"),
    Flag("--gene-symbols", _COLUMN, "name the genes by this column of var"),
    Flag(
        "--method",
        {"choices": METHODS},
        "kendall (default), normal_scores for many genes, counts for raw counts",
    ),
    Flag("--depth-key", _COLUMN, "for counts, each row's depth (default: estimated)"),
]
GROUP = Flag("--group", _LABEL, "the other condition, if there are more than two")
GENES = [
    Flag("--genes", _FILE, "use the genes listed in this file"),
    Flag("--mask-var", _COLUMN, "use the genes marked in this column of var"),
]
TOP_GENES = Flag("--n-top-genes", _COUNT, "of those, use the N most variable that can be tested")
PREPARATION = [
    Flag(
        "--where",
        {**_SEVERAL, "metavar": "COLUMN=LABEL"},
        "use only the rows with this label, such as cell_type=B",
    ),
    Flag("--exclude", {**_SEVERAL, "metavar": "NAME"}, "leave out the rows with these names"),
    Flag("--drop-failed-rows", _ON, "leave out the rows with little or nothing in them"),
    Flag(
        "--log-ratios",
        {"nargs": "?", "const": "plain", "choices": ["plain", "logged"]},
        "use centred log-ratios; say logged if the values are logarithms already",
    ),
    Flag(
        "--add-noise",
        {"nargs": 2, "metavar": ("LABEL", "FACTOR")},
        "add noise to this condition, until its correlations shrink by this factor",
    ),
    Flag(
        "--blocks",
        {"nargs": "?", "const": True, "metavar": "POSITION"},
        "resample blocks of neighbours, by a column of obs, a key of obsm, or the rows' order",
    ),
    Flag("--annotation", _FILE, "a table about the genes or probes, whose columns join var"),
    Flag("--rename-duplicates", _ON, "add -1, -2 and so on to repeats of a gene's name"),
]
_RUNNING = [
    Flag("--rng", _COUNT, "the seed (default: 0)"),
    Flag("--n-jobs", _COUNT, "threads (default: all cores)"),
]
_NO_BATCH_REPLICATES = Flag(
    "--no-batch-replicates",
    {"action": "store_false", "dest": "batch_replicates"},
    "do not take batches that hold one condition as the replicates",
)
_OUT = Flag("--out", _FILE, "the annotated object: .h5ad or .zarr")
_CHECKS = Flag("--checks", _FILE, f"what in the data may mislead, and the remedies: {_TABLE}")

_DATA = "a table, an xlsx, GEO or GCT file, 10x counts, an .h5ad file or a zarr folder"
_USAGE = "DATA --groupby COLUMN --reference LABEL [options]"
_PREPARING, _OUTPUTS = "preparing the data", "outputs (existing files are replaced)"

_MODULES = Command(
    "find the sets of genes that vary together, and test how they differ between two conditions",
    _USAGE,
    {"data": _DATA},
    {
        "what to compare": [*DESIGN, GROUP, *GENES, TOP_GENES],
        _PREPARING: PREPARATION,
        "the modules and their tests": [
            Flag("--n-modules", _COUNT, "find this many (default: all that stand out from noise)"),
            Flag("--gene-sets", _FILE, "a .gmt file, whose sets name the modules"),
            Flag("--n-permutations", _COUNT, "for the tests (default: 999)"),
            _NO_BATCH_REPLICATES,
            Flag("--fdr", _NUMBER, "report only what passes this false discovery rate"),
            *_RUNNING,
        ],
        _OUTPUTS: [
            Flag("--figure", _FILE, f"the picture of the modules: {_PICTURE}"),
            Flag("--table", _FILE, f"each module's test: {_TABLE}"),
            Flag("--pair-table", _FILE, f"the test of each pair of modules: {_TABLE}"),
            Flag("--gene-table", _FILE, f"each module's genes and their weights: {_TABLE}"),
            Flag("--scores", _FILE, f"each row's score in each module: {_TABLE}"),
            _CHECKS,
            _OUT,
            Flag("--key-added", {"metavar": "KEY"}, "the result's name (default: dnpn_modules)"),
        ],
    },
)
_FIT = Command(
    "find the direct links between genes that differ between two conditions",
    _USAGE,
    {"data": _DATA},
    {
        "what to compare": [*DESIGN, GROUP, *GENES, TOP_GENES],
        _PREPARING: PREPARATION,
        "estimation": [
            Flag("--ties", {"choices": TIES}, "Kendall's tau-a or tau-b (default)"),
            Flag("--psd", {"choices": PROJECTIONS}, "the projection (default: shift)"),
            Flag("--exact", _ON, "do not split tall sources into blocks"),
            Flag("--pooling", {"choices": POOLINGS}, "weigh batches by size (default) or balanced"),
            Flag("--pairs", _FILE, "a table of the only gene pairs that may be edges or be tested"),
            Flag("--penalty-weights", _FILE, "a table of prior weights, with genes on both axes"),
            *_RUNNING,
        ],
        "the size of the network (default: StARS chooses)": [
            Flag("--n-edges", _COUNT, "select this many edges"),
            Flag("--lam", _NUMBER, "select this penalty"),
            Flag("--max-edges", _COUNT, "solve the path up to this many edges (default: 500)"),
            Flag("--n-subsamples", _COUNT, "for StARS (default: 10)"),
            Flag("--subsample-share", _NUMBER, "for StARS (default: 0.8)"),
            Flag("--stars-threshold", _NUMBER, "for StARS (default: 0.551 / genes)"),
        ],
        "significance (any of these runs the tests)": [
            Flag("--significance", _ON, "test for any difference, and test genes, pairs and edges"),
            Flag("--n-permutations", _COUNT, "for the global test (default: 999)"),
            Flag("--n-candidates", _COUNT, "edges to test (default: as many as are needed)"),
            Flag("--n-hidden", _COUNT, "hidden factors to condition edges on (default: find out)"),
            _NO_BATCH_REPLICATES,
            Flag("--fdr", _NUMBER, "report what passes this false discovery rate, at any penalty"),
            Flag("--gene-table", _FILE, f"write each gene's test: {_TABLE}"),
            Flag("--pair-table", _FILE, f"write the correlations that differ: {_TABLE}"),
        ],
        _OUTPUTS: [
            Flag("--edges", _FILE, f"the edge table: {_TABLE}"),
            Flag("--graphml", _FILE, "the network for Cytoscape: .graphml"),
            Flag("--figure", _FILE, f"the network's picture: {_PICTURE}"),
            Flag("--networks", _FILE, f"the links of each condition's own network: {_TABLE}"),
            Flag("--networks-figure", _FILE, f"those two networks side by side: {_PICTURE}"),
            Flag("--enrichment", _FILE, f"the test of --gene-sets: {_TABLE}"),
            Flag("--gene-sets", _FILE, "a .gmt file, or a list of genes, to test for enrichment"),
            Flag("--min-degree", _COUNT, "edges that a gene needs to count in it (default: 1)"),
            _CHECKS,
            _OUT,
            Flag("--key-added", {"metavar": "KEY"}, "the result's name in it (default: dnpn)"),
        ],
    },
)
_SCAN = Command(
    "find the gene sets, groups and cell types that differ, without a fit",
    _USAGE,
    {"data": _DATA},
    {
        "what to compare": [
            *DESIGN,
            Flag("--group", {**_SEVERAL, **_LABEL}, "the other conditions (default: each of them)"),
            Flag("--by", _COLUMN, "test each label of this column apart, such as each cell type"),
            *GENES,
            Flag("--gene-sets", _FILE, "a .gmt file, or a list of genes (default: those chosen)"),
        ],
        _PREPARING: PREPARATION,
        "the tests": [
            Flag("--n-permutations", _COUNT, "for each test (default: 999, fewer in a long table)"),
            _NO_BATCH_REPLICATES,
            *_RUNNING,
        ],
        _OUTPUTS: [
            Flag("--table", _FILE, f"the table of tests: {_TABLE}"),
            Flag("--figure", _FILE, f"its picture: {_PICTURE}"),
        ],
    },
)
_REPLICATE = Command(
    "test whether the findings of dnpn fit or dnpn modules hold in a second cohort",
    "RESULT DATA [options]",
    {"result": "the first cohort, as --out wrote it", "data": f"the second cohort: {_DATA}"},
    {
        "the second cohort (default: as the first; none turns a column or layer off)": [
            *_optional([*DESIGN, GROUP]),
            Flag("--no-raw", {"action": "store_false", "dest": "use_raw"}, "do not read raw"),
        ],
        "preparing the second cohort": PREPARATION,
        "the tests": [
            Flag("--key", {"metavar": "KEY"}, "the result's name (default: dnpn and dnpn_modules)"),
            Flag("--fdr", _NUMBER, "for the findings, and for their replication (default: 0.1)"),
            Flag("--n-permutations", _COUNT, "for the tests (default: 999)"),
            _NO_BATCH_REPLICATES,
            *_RUNNING,
        ],
        _OUTPUTS: [
            Flag("--table", _FILE, f"each finding's test: {_TABLE}"),
            Flag("--figure", _FILE, f"the effects in one cohort against the other: {_PICTURE}"),
        ],
    },
)
COMMANDS = {
    "demo": Command("fit simulated data, compare with the truth, and save a figure", "", {}, {}),
    "modules": _MODULES,
    "fit": _FIT,
    "scan": _SCAN,
    "replicate": _REPLICATE,
}
