"""Where the explorer puts the genes."""

import pandas as pd

from ..pl._choice import Choice, path_pairs
from ..pl._layout import arrange, extend
from ..result.record import Record
from ._frames import HEIGHT, WIDTH

_ASPECT = WIDTH / HEIGHT
_TIDY_SHARE = 0.3  # with this many edges for each gene, a network is still in small components


def path_places(result: Record) -> pd.DataFrame:
    """One place for each gene that the path ever links, so that none moves with the slider.

    The first edges, at least down to the selected penalty, are laid out as a network. The genes of
    later edges take the room that is left.
    """
    gene_pairs = path_pairs(result)
    n_tidy = max(len(result.edges()), int(_TIDY_SHARE * len(set(gene_pairs.flat))))
    return extend(arrange(gene_pairs[:n_tidy], _ASPECT), gene_pairs, _ASPECT)


def own_places(choice: Choice) -> pd.DataFrame:
    """A layout of these edges alone, for the significant ones, which need not be on the path."""
    return arrange(choice.gene_pairs, _ASPECT)
