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


def with_effects(reading: Reading, model: Model) -> tuple[RowScores, Store]:
    """For levels: centred within what all terms are compared within, and else left as they are."""
    store = Store(reading, replace(model.design, batch=model.stratum), model.settings)
    return of_store(store, model.settings.estimator.learn(store), model.trend), store


def without_effects(reading: Reading, model: Model) -> RowScores:
    """For correlations: neither a gene's mean, nor its spread, nor its noise follows the design."""
    store = Store(reading, with_means(model), model.settings)
    scores = of_store(store, model.settings.estimator.learn(store), model.trend)
    scores.even_out(model.spreads)
    return scores


def with_means(model: Model) -> Design:
    """The design with all that a gene's mean may follow as its covariates."""
    return replace(model.design, covariates=model.means * np.sqrt(len(model.design)))


def of_store(store: Store, method: Method, trend: Trend | None) -> RowScores:
    """In the order of the design's rows. Without a `trend`, no counts are thinned."""
    design, seed = store.design, int(store.settings.generator("scores").integers(2**63))
    rows, one = np.arange(len(design)), design.condition
    replicates = Replicates(rows, one, one, design.sample, one.astype(bool))
    return RowScores(store, method.scorer(store, seed, trend), replicates)
