"""A table of runs, checked and put in the form that every fitting method takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from quadrature import Inputs, checks, laws
from quadrature.checks import Array
from quadrature.discrete import Discrete
from quadrature.inputs import as_inputs

from ..errors import warn

MAX_DEGREE = 60  # in any one input, where the degree is chosen for the user


@dataclass(frozen=True)
class Data:
    """Distinct points `u` (n, d) of the germs, outputs `y` (n, m), and `weights` (n,) of mean 1."""

    inputs: Inputs
    u: Array
    y: Array
    weights: Array

    def with_outputs(self, y: Array) -> "Data":
        return replace(self, y=y.reshape(len(self.u), -1))

    def subset(self, rows: Array) -> "Data":
        return Data(self.inputs, self.u[rows], self.y[rows], self.weights[rows] / self.weights[rows].mean())

    def mean_square(self, residuals: Array) -> Array:
        return self.weights @ residuals**2 / len(residuals)

    @cached_property
    def caps(self) -> Array:
        """The highest degree in each input that its law and its distinct values allow."""
        distinct = (np.diff(np.sort(self.u, axis=0), axis=0) > 0).sum(0)
        return np.minimum(distinct, [min(law.max_degree, MAX_DEGREE) for law in self.inputs.germs]).astype(int)


@dataclass(frozen=True)
class Scaling:
    """How to get from the standardised outputs back to the user's: y = mean + std * standardised."""

    mean: Array
    std: Array
    scatter: Array  # the share of each output's variance that lies between repeats of one point
    shape: tuple[int, ...]
    names: list[str] | None
    runs: int


def prepare(x: Any, y: Any, inputs: Any, weights: Any) -> tuple[Data, Scaling]:
    """Check the runs, standardise the outputs, and average repeats, which would fool leave-one-out."""
    inputs, stated = (_marginals(x), False) if inputs is None else (as_inputs(inputs), True)
    x, names = inputs.points(x), _column_names(y)
    y = checks.finite_array("y", np.column_stack(list(y.values())) if isinstance(y, Mapping) else y)
    if y.shape[:1] != (len(x),) or not y.size:
        raise ValueError(f"y must have a row for each run: x has shape {x.shape}, and y has shape {y.shape}")
    weights = np.ones(len(x)) if weights is None else checks.finite_array("weights", weights)
    if weights.shape != (len(x),):
        raise ValueError(f"weights must have shape ({len(x)},), got {weights.shape}")
    if weights.min() < 0 or not weights.any():
        raise ValueError(f"weights must be non-negative and not all zero, got a least of {weights.min()}")
    shape, used = y.shape[1:], weights > 0
    x, y, weights = x[used], y[used].reshape(used.sum(), -1), weights[used] / weights[used].sum()
    if stated:
        _check_against_laws(x, inputs)

    mean = y[0] + weights @ (y - y[0])
    size = np.abs(y - mean).max(0)
    size[size <= 4e-16 * np.abs(mean)] = np.inf  # a constant, but for rounding
    y = (y - mean) / size
    std = np.sqrt(weights @ y**2)
    y /= np.where(std > 0, std, 1)

    points, point = np.unique(x, axis=0, return_inverse=True)
    point, merged = point.ravel(), np.bincount(point.ravel(), weights)
    averages = np.zeros((len(points), y.shape[1]))
    np.add.at(averages, point, y * (weights / merged[point])[:, None])
    scatter = weights @ (y - averages[point]) ** 2
    scaling = Scaling(mean, np.where(std > 0, size, 0) * std, scatter, shape, names, len(x))
    return Data(inputs, inputs.to_germs(points), averages, merged * len(points)), scaling


def _column_names(table: Any) -> list[str] | None:
    columns = list(table) if isinstance(table, Mapping) else list(getattr(table, "columns", []))
    return columns if columns and all(isinstance(name, str) for name in columns) else None


def _marginals(x: Any) -> Inputs:
    """Each column's own distribution."""
    names = _column_names(x)
    columns = checks.finite_array("x", x if names is None else np.column_stack([x[name] for name in names]))
    if columns.ndim != 2 or not columns.size:
        raise ValueError(f"x must have shape (n, d), got {columns.shape}")
    marginals = [laws.empirical(column) for column in columns.T]
    inputs = Inputs(marginals if names is None else dict(zip(names, marginals, strict=True)))
    warn("no inputs were given, so moments and indices refer to the data's empirical marginals, taken as independent")
    _check_independent(columns, inputs)
    return inputs


def _check_independent(u: Array, inputs: Inputs) -> None:
    varying = np.flatnonzero(np.ptp(u, axis=0) > 0)
    if len(varying) < 2 or len(u) < 10:
        return
    ranks = stats.rankdata(u[:, varying], axis=0) / (len(u) + 1) - 0.5
    # Squared ranks catch dependence that is not monotonic, as of x and x^2.
    features = np.hstack([ranks, ranks**2])
    features -= features.mean(0)
    features /= np.linalg.norm(features, axis=0).clip(1e-6)
    d = len(varying)
    strength = np.triu(np.abs(features.T @ features).reshape(2, d, 2, d).max((0, 2)), 1)
    if strength.max() > max(0.2, stats.norm.isf(1e-4 / d**2) / np.sqrt(len(u))):
        first, second = (inputs.names[varying[k]] for k in np.unravel_index(strength.argmax(), strength.shape))
        warn(
            f"the columns {first!r} and {second!r} are clearly dependent (rank correlation {strength.max():.2f}), "
            "but moments and indices treat them as independent; give inputs with correlation="
        )


def _check_against_laws(x: Array, inputs: Inputs) -> None:
    for name, law, column in zip(inputs.names, inputs.laws, x.T, strict=True):
        low, high = law.support()
        if np.isinf(high - low):  # beyond these, a value is a slip of units and not a rare draw
            low = low if np.isfinite(low) else float(law.ppf(1e-40))
            high = high if np.isfinite(high) else float(law.isf(1e-40))
        slack = 1e-9 * np.abs(column).max()
        outside = (column < low - slack) | (column > high + slack)
        if isinstance(law, Discrete) and (law.values % 1 == 0).all():
            outside |= np.abs(column - column.round()) > slack
        if outside.any():
            warn(
                f"{outside.sum()} of {len(x)} runs have {name!r} outside its law {law!r}, such as "
                f"{column[outside][0]:g}; moments and indices refer to the stated law"
            )
        elif law.max_degree > 0 and np.ptp(column) == 0 and len(x) > 1:
            warn(f"input {name!r} is {column[0]:g} in every run, so its effect is unknown, and is taken as none")
