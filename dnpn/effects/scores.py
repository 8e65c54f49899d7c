"""The row scores that a model's tests need. Each is the method's own, with one condition."""

from dataclasses import replace

import numpy as np

from ..data.design import Design
from ..data.reading import Reading
from ..data.store import Store
from ..inference.replicates import Replicates
from ..inference.row_scores import RowScores
from ..methods.base import Method, Trend
from .model import Model


class Scorer:
    """Scores one reading under one model after the other. Those with the same rows share work."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._last: tuple[Store, Store] | None = None

    def values(self, model: Model) -> Store:
        """The model's rows as they were read."""
        return self._stores(model, model.design.batch)[0]

    def with_effects(self, model: Model) -> RowScores:
        """For levels: centred within what all terms are compared within, and no more."""
        store = self._stores(model, model.stratum)[1]
        return of_store(store, model.settings.estimator.learn(store), model.trend)

    def without_effects(self, model: Model) -> RowScores:
        """For correlations: neither a gene's mean, its spread nor its noise follows the design."""
        store = self._stores(model, model.design.batch)[1].reusable(with_means(model).covariates)
        scores = of_store(store, model.settings.estimator.learn(store), model.trend)
        scores.even_out(model.spreads)
        return scores

    def _stores(self, model: Model, batch: np.ndarray) -> tuple[Store, Store]:
        """The values in these batches, as read and as the method can reuse them."""
        design, last = replace(model.design, batch=batch), self._last and self._last[0].design
        if not (last and np.array_equal([last.rows, last.batch], [design.rows, batch])):
            self._last = None  # to free its memory first
            store = Store(self._reading, design, model.settings)
            self._last = store, store.reusable(design.covariates)
        assert self._last is not None
        return self._last


def with_means(model: Model) -> Design:
    """The design with all that a gene's mean may follow as its covariates."""
    return replace(model.design, covariates=model.means * np.sqrt(len(model.design)))


def of_store(store: Store, method: Method, trend: Trend | None) -> RowScores:
    """In the order of the design's rows. Without a `trend`, no counts are thinned."""
    design, seed = store.design, int(store.settings.generator("scores").integers(2**63))
    rows, one = np.arange(len(design)), design.condition
    replicates = Replicates(rows, one, one, design.sample, one.astype(bool))
    return RowScores(store, method.scorer(store, seed, trend), replicates)
