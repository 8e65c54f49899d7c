"""One run of a command: its flags, the files that it reads, and the files that it writes."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from .._core.messages import warn
from .._core.validation import check_share
from ..data.genes import describe_absent, gene_names
from ..io.files import File
from ..io.gene_lists import read_gene_sets, read_genes
from ..io.gene_tables import read_pairs, read_weights
from ..io.reading import open_data
from ._flags import Command
from ._outputs import check_outputs, rehearse, writing
from ._prepare import prepare


class Run:
    """The flags that were given, sorted into `inputs`, `outputs` and the other `options`."""

    def __init__(self, command: Command, given: dict[str, Any]) -> None:
        self.given, self.options = given, dict(given)
        check_share("--fdr", given.get("fdr", 1), up_to_one=True)
        if "genes" in given and "mask_var" in given:
            raise ValueError("Give either --genes or --mask-var, not both.")
        read = self.take(*command.files, *(flag.name for flag in command.flags if flag.is_input))
        self.inputs = {name: File(path).path for name, path in read.items()}
        written = [flag for flag in command.flags if flag.suffixes and flag.name in given]
        self.outputs = {flag.name: Path(self.options.pop(flag.name)) for flag in written}
        check_outputs({flag: self.outputs[flag.name] for flag in written}, self.inputs.values())

    def take(self, *names: str) -> dict[str, Any]:
        """Move those of these flags that were given out of `options`."""
        return {name: self.options.pop(name) for name in names if name in self.options}

    @contextmanager
    def study(self) -> Iterator[AnnData]:
        """The data, prepared as the flags say, until the context ends.

        This turns `options` into the library's arguments: the flags that prepare the data leave it,
        and what the other files hold joins it.
        """
        inputs, options = self.inputs, self.options
        with open_data(inputs["data"], inputs.get("samples"), options["groupby"]) as whole:
            adata = prepare(whole, options, inputs.get("annotation"))
            genes = gene_names(adata, options.get("gene_symbols"))
            if "genes" in inputs:
                options["mask_var"] = _read_chosen_genes(inputs["genes"], adata, genes)
            if "gene_sets" in inputs:
                options["gene_sets"] = read_gene_sets(inputs["gene_sets"], genes)
            if "pairs" in inputs:
                options["pairs"] = read_pairs(inputs["pairs"], adata, genes)
            if "penalty_weights" in inputs:
                options["penalty_weights"] = read_weights(inputs["penalty_weights"])
            if "out" in self.outputs:
                rehearse(adata, self.outputs["out"])
            yield adata

    def writing(self, **contents: Callable[[], Any]) -> AbstractContextManager[None]:
        """Write the outputs that were asked for, in this order, and then let the context print.

        Under each flag's name stands a function that makes its table, graph, plot or object.
        """
        asked = [name for name in contents if name in self.outputs]
        return writing({self.outputs[name]: contents[name] for name in asked})


def _read_chosen_genes(path: Path, adata: AnnData, genes: pd.Index) -> list[str]:
    """The listed genes that are among `genes`, the data's. The others are reported."""
    listed = read_genes(path, among=genes)
    found = [name for name in listed if name in genes]
    if absent := [name for name in listed if name not in genes]:
        message = f"{path} has {describe_absent(absent, genes, adata)}"
        if len(found) < 2:
            raise ValueError(f"{message} At least two must be in the data.")
        warn(f"{message} Using the other {len(found):,}.")
    return found
