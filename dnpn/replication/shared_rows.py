"""Whether two cohorts have rows or samples in common, which would replicate their own noise.

Three kinds of evidence count:

- Equal names, unless a program may have made them up, as with "0", "cell_1" or a cell barcode.
- Equal made-up names whose rows also resemble each other, as a specimen does on two platforms.
- Equal values under any names, or values in an equal order, which normalising a row keeps.
"""

import re

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

from .._core.messages import counted, listing, warn
from ..data.labels import obs_column
from ..data.store import Store
from ..methods.pieces import Piece
from ..methods.ranks import normal_scores

_MADE_UP_ROW = re.compile(
    r"(row|cell|obs|sample|spot|[a-z])?[ _.-]?\d+([_.-]\d+)?|(.*[_.:-])?[ACGT]{12,}([_.-].*)?", re.I
)
_MADE_UP_SAMPLE = re.compile(r"[a-z]*[ _.-]?\d{1,3}|[a-z]", re.I)  # "donor_1", "P12", "A"
_MOST_GENES = _MOST_NAMESAKES = 200  # that are compared: ample to recognise a row, and cheap
_LEAST_Z = 5.0  # of the namesakes' resemblance, which chance gives once in three million


def warn_of_shared_rows(adata: AnnData, first: Store, other: AnnData, second: Store) -> None:
    """Each store holds the compared rows of its object. The first has every gene of the second."""
    genes = second.genes[:: -(-len(second.genes) // _MOST_GENES)]
    names = _row_names(adata, first), _row_names(other, second)
    is_shared = names[1].isin(names[0])
    is_made_up = np.zeros(len(names[1]), bool)
    is_made_up[is_shared] = [bool(_MADE_UP_ROW.fullmatch(name)) for name in names[1][is_shared]]
    if is_made_up.any() and not _are_alike(first, second, genes, names, names[1][is_made_up]):
        is_shared &= ~is_made_up
    is_shared |= _are_copies(first, second, genes)
    if is_shared.any():
        found = f"{counted(is_shared.sum(), 'row')}, by name or by value: "
        found += listing(names[1][is_shared], 3)
    elif samples := sorted(_sample_names(adata, first) & _sample_names(other, second)):
        found = f"{counted(len(samples), 'sample')}, by name: {listing(samples, 3)}"
    else:
        return
    warn(
        f"The two cohorts share {found}. Those repeat the first cohort's noise, so false findings "
        "can replicate too. Remove them from the other cohort."
    )


def _row_names(adata: AnnData, store: Store) -> pd.Index:
    return pd.Index(np.asarray(adata.obs_names)[store.design.rows].astype(str), dtype=object)


def _sample_names(adata: AnnData, store: Store) -> set[str]:
    """Those that no program is likely to have made up."""
    if (key := store.settings.sample_key) is None:
        return set()
    names = map(str, obs_column(adata, "sample_key", key).iloc[store.design.rows].unique())
    return {
        name
        for name in names
        if not (_MADE_UP_SAMPLE.fullmatch(name) or _MADE_UP_ROW.fullmatch(name))
    }


def _are_alike(
    first: Store,
    second: Store,
    genes: pd.Index,
    names: tuple[pd.Index, pd.Index],
    namesakes: pd.Index,
) -> bool:
    """Whether rows resemble their namesakes more than they do their namesakes' neighbours.

    Neighbours are the yardstick because both cohorts may be sorted alike, as by cell type.
    """
    wanted = namesakes.unique()[:_MOST_NAMESAKES]
    if len(wanted) < 3:
        return False
    X, Y = (
        _profiles(store, wanted.get_indexer(own), len(wanted), genes)
        for store, own in zip((first, second), names, strict=True)
    )
    resemblance = X @ Y.T
    excess = resemblance.diagonal() - np.roll(resemblance, 1, axis=1).diagonal()
    # With few namesakes, the spread of unrelated rows is taken to be that of independent genes.
    unrelated = resemblance[~np.eye(len(X), dtype=bool)]
    spread = max(unrelated.std(), len(genes) ** 0.5)
    return bool(excess.sum() > _LEAST_Z * spread * np.sqrt(2 * len(X)))


def _profiles(store: Store, slot: np.ndarray, n_slots: int, genes: pd.Index) -> np.ndarray:
    """Slots x genes: the normal scores of the rows that have a `slot`, which is -1 for the rest."""
    profiles = np.zeros((n_slots, len(genes)))
    for slots, Z in store.map(_piece_profiles, slot, store.genes.get_indexer(genes)):
        profiles[slots] = Z
    return profiles


def _piece_profiles(
    piece: Piece, slot: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    own = slot[piece.place.rows]
    if (own < 0).all():
        return own[:0], np.empty((0, len(columns)))
    return own[own >= 0], np.nan_to_num(normal_scores(_values(piece, columns))[own >= 0])


def _are_copies(first: Store, second: Store, genes: pd.Index) -> np.ndarray:
    """For each row of `second`, whether its values or their order are those of a row of `first`.

    Rows of few counts can agree by chance, and so only those count that are too improbable for
    that. The margin is the square of the number of comparisons, since genes are not independent.
    """
    least = 2 * np.log(len(first.design) * len(second.design)) + np.log(1000)
    is_copy = np.zeros(len(second.design), bool)
    for ours, theirs in zip(*(_digests(s, genes, least) for s in (first, second)), strict=True):
        # A row that recurs within its own cohort, such as an empty one, identifies nobody.
        values, n_rows = np.unique(ours, return_counts=True)
        is_copy |= np.isin(theirs, values[(n_rows == 1) & (values != 0)])
    return is_copy


def _digests(store: Store, genes: pd.Index, least: float) -> np.ndarray:
    """2 x rows: `_piece_digests` for all rows."""
    digests = np.zeros((2, len(store.design)), np.uint64)
    results = store.map(_piece_digests, store.genes.get_indexer(genes), least)
    for place, own in zip(store.places, results, strict=True):
        digests[:, place.rows] = own
    return digests


def _piece_digests(piece: Piece, columns: np.ndarray, least: float) -> np.ndarray:
    """2 x rows: a hash of each row's values, and one of their order. 0 if a row is too probable."""
    X = np.nan_to_num(_values(piece, columns), nan=np.inf) + np.float32(0)  # which makes -0 into 0
    keys = np.random.default_rng(0).integers(2**64, size=len(columns), dtype=np.uint64)
    digests = []
    for view in X, stats.rankdata(X, "dense", axis=1).astype(np.float32):
        hashes = view.view(np.uint32) @ keys  # of the bits; the sum wraps around
        digests.append(np.where(_surprise(view) > least, hashes, np.uint64(0)))
    return np.array(digests)


def _surprise(X: np.ndarray) -> np.ndarray:
    """For each row, minus the log of its chance, if each column were drawn on its own."""
    total = np.zeros(len(X))
    for column in X.T:
        codes = pd.factorize(column)[0]
        total -= np.log(np.bincount(codes) / len(X))[codes]
    return total


def _values(piece: Piece, columns: np.ndarray) -> np.ndarray:
    """Some columns in single precision, in which a copy may have been saved."""
    X = piece.X[:, columns]
    with np.errstate(over="ignore"):
        return (X if isinstance(X, np.ndarray) else X.toarray()).astype(np.float32)
