"""Where a network's genes are drawn. The unit of length is about one edge."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

_GAP = 0.8  # between components
_CLEARANCE = 0.6  # between genes
_AREA_PER_GENE = 0.5  # a component with less than this is crowded
_FEW_GENES = 20  # so few can be told apart however they lie
_LEAST_HEIGHT = 4.0  # so that a single edge does not fill the plot


def arrange(gene_pairs: np.ndarray, aspect: float) -> pd.DataFrame:
    """Each gene's x and y in the unit square, for a plot `aspect` times as wide as it is high.

    `gene_pairs` holds each edge's two genes. Components are laid out one by one, and then packed.
    """
    genes, graph = adjacency(gene_pairs)
    places = np.zeros((len(genes), 2))
    if len(genes):
        component = csgraph.connected_components(graph)[1]
        largest_first = np.argsort(-np.bincount(component), kind="stable")
        members = [np.flatnonzero(component == number) for number in largest_first]
        shapes = [_shape(csgraph.shortest_path(graph[m][:, m], unweighted=True)) for m in members]
        corners = _pack(np.array([shape.max(axis=0) + _GAP for shape in shapes]), aspect)
        for rows, shape, corner in zip(members, shapes, corners, strict=True):
            places[rows] = (shape + corner) * [1, -1]
        low, high = places.min(axis=0), places.max(axis=0)
        height = max(*((high - low) / [aspect, 1]), _LEAST_HEIGHT)
        span = np.maximum(high - low, 0.75 * height * np.array([aspect, 1]))  # stretch a little
        places = 0.5 + (places - (low + high) / 2) / span
    return pd.DataFrame(places, genes, ["x", "y"])


def extend(places: pd.DataFrame, gene_pairs: np.ndarray, aspect: float) -> pd.DataFrame:
    """Add the other genes of `gene_pairs`, in order, each at a free spot near its first partner."""
    codes, genes = pd.factorize(gene_pairs.ravel())
    scale = np.array([aspect, 1])
    points = places.reindex(genes).to_numpy() * scale
    spots = np.random.default_rng(0).random((1000 + 10 * len(genes), 2)) * scale
    enough = 0.7 * np.sqrt(aspect / max(len(genes), 1))
    free = cdist(spots, places.to_numpy() * scale).min(axis=1, initial=2 * enough)
    for position, gene in enumerate(codes):
        if np.isnan(points[gene, 0]):
            partner = codes[position ^ 1]  # the other end of this edge
            distance = np.nan_to_num(np.linalg.norm(spots - points[partner], axis=1))
            # The nearest of the spots that have enough room, or else the one with most room.
            points[gene] = spots[np.lexsort((-free, distance, -np.minimum(free, enough)))[0]]
            free = np.minimum(free, np.linalg.norm(spots - points[gene], axis=1))
    return pd.DataFrame(points / scale, pd.Index(genes, dtype=object), places.columns)


def adjacency(gene_pairs: np.ndarray) -> tuple[pd.Index, sparse.csr_matrix]:
    """The genes in order of appearance, and the symmetric matrix of their edges."""
    codes, genes = pd.factorize(gene_pairs.ravel())
    partners = codes.reshape(-1, 2)[:, ::-1].ravel()
    graph = sparse.csr_matrix((np.ones(len(codes)), (codes, partners)), shape=(len(genes),) * 2)
    return pd.Index(genes, dtype=object), graph


def _shape(steps: np.ndarray) -> np.ndarray:
    """The points of one component, wider than high, with distances close to `steps`.

    `steps` is genes x genes: the number of edges on the shortest way between two genes. The method
    is stress majorisation (Gansner, Koren and North 2004), started from classical scaling.
    """
    n = len(steps)
    squares = steps**2 - np.mean(steps**2, axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    points += np.random.default_rng(0).normal(0, 1e-3, points.shape)  # parts genes that are twins

    weights = np.divide(1, steps**2, out=np.zeros((n, n)), where=steps > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / n)
    pull = weights * steps
    for _ in range(min(20 * n, 200)):
        points = inverse @ _away(points, pull)

    # A crowded component's hubs sink to its middle, so spread its genes evenly over a disc.
    if n > _FEW_GENES and 2 * np.pi * points.var(axis=0).sum() < _AREA_PER_GENE * n:
        radii = np.linalg.norm(points, axis=1)
        even = np.sqrt(_AREA_PER_GENE * (0.5 + radii.argsort().argsort()) / np.pi)
        points *= (even / radii)[:, None]
    for _ in range(min(n, 50)):  # push apart the genes that are too close
        points += 0.4 * _away(points, np.maximum(_CLEARANCE - cdist(points, points), 0))
    points = points @ np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2].T
    points *= np.where(points[0] > points.mean(axis=0), -1, 1)
    return points - points.min(axis=0)


def _away(points: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """For each point, the sum of the unit vectors from the others to it, times `strength`."""
    ratio = strength / np.maximum(cdist(points, points), 1e-9)
    np.fill_diagonal(ratio, 0)
    return ratio.sum(axis=1, keepdims=True) * points - ratio @ points


def _pack(sizes: np.ndarray, aspect: float) -> np.ndarray:
    """The corners of boxes of these sizes, in the strip whose filled part best fits `aspect`."""
    ideal = np.sqrt(sizes.prod(axis=1).sum() * aspect)
    widths = np.maximum(ideal * np.linspace(0.8, 1.5, 15), sizes[:, 0].max())
    packings = [_fill(sizes, width) for width in widths]
    return min(packings, key=lambda corners: ((corners + sizes) / [aspect, 1]).max())


def _fill(sizes: np.ndarray, width: float) -> np.ndarray:
    """Put each box as high, and then as far left, as it fits."""
    corners = np.zeros_like(sizes)
    for k, size in enumerate(sizes):
        left, (right, bottom) = corners[:k, 0], (corners[:k] + sizes[:k]).T
        x = np.unique(np.append(right[right + size[0] <= width], 0))[:, None]
        y = np.where((x < right - 1e-6) & (x + size[0] > left + 1e-6), bottom, 0).max(1, initial=0)
        best = np.argmin(y.round(6))
        corners[k] = x[best, 0], y[best]
    return corners
