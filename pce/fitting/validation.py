"""Residuals of runs that had no say in the fit that predicts them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quadrature.checks import Array

from .data import Data, Fit, Method

MOST_FOLDED = 600  # runs; past this a hold-out set is as good, and cheaper


def learning_rows(method: Method, n: int) -> Array:
    """The runs from which a method learns: all of a few, and of many as many as it can afford and spare."""
    if n <= MOST_FOLDED:
        return np.arange(n)
    return np.random.default_rng(0).permutation(n)[: min(method.most_runs, int(0.85 * n))]


def learn(method: Method, data: Data) -> Any:
    return method.learn(data.subset(learning_rows(method, len(data))))


def validated(
    method: Method, learnt: Any, data: Data, fit: Fit, predict: Callable[[Any, Data, Array], Array] | None = None
) -> Fit:
    """`fit`, with residuals that its selection has not biased; NaN where there is none.

    With few runs each fold learns again without its own. With many, leave-one-out is sound for the
    runs that were not learnt from. `predict(learnt, data, u)` replaces the method's plain prediction.
    """
    residuals = fit.residuals.copy()
    if len(data) > MOST_FOLDED:
        residuals[learning_rows(method, len(data))] = np.nan
        return replace(fit, residuals=residuals)
    folds = np.random.default_rng(0).permutation(len(data)) % int(np.clip(2000 / len(data), 5, 45))
    for fold in np.unique(folds):
        rest, u = data.subset(folds != fold), data.u[folds == fold]
        again = method.learn(rest, learnt)
        predicted = predict(again, rest, u) if predict else method.solve(again, rest).predict(data.inputs, u)
        residuals[folds == fold] = data.y[folds == fold] - predicted
    return replace(fit, residuals=residuals)
