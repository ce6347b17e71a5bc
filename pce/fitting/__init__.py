"""Expansions from runs that already exist."""

from typing import Any

import numpy as np

from quadrature import checks
from sparsegrid.index_sets import graded, truncation

from ..basis import Basis
from ..errors import LARGE_ERROR, warn
from ..expansion import Expansion
from .data import prepare
from .least_squares import MAX_TERMS, solve

__all__ = ["fit"]


def fit(x: Any, y: Any, inputs: Any = None, *, method: str = "auto", degree: int | None = None) -> Expansion:
    """Fit an expansion to runs `x` (n, d) with outputs `y` (n, *shape), by least squares."""
    checks.choice("method", method, ["auto", "ols"])
    data, scaling = prepare(x, y, inputs, None)
    fits = []
    for p in range(30) if degree is None else [degree]:
        indices = truncation(len(data.inputs), p, caps=data.caps)
        if (terms := indices.count()) > min(len(data.u), MAX_TERMS):
            if fits:
                break
            raise ValueError(f'{terms} terms need as many runs, got {len(data.u)}; use method="auto"')
        basis = Basis(data.inputs, graded(indices.build()))
        solution = solve(basis, data)
        fits.append((data.mean_square(solution.held_out) + scaling.scatter, basis, solution.coefficients))
    error, basis, coefficients = min(fits, key=lambda item: item[0].mean())
    if error.max() > LARGE_ERROR:
        warn(f"the fit is poor: its estimated error is {error.max():.2g} of the variance")
    coefficients = coefficients * scaling.std
    coefficients[0] += scaling.mean
    coefficients, error = coefficients.reshape(-1, *scaling.shape), np.reshape(error, scaling.shape)
    return Expansion(data.inputs, basis, coefficients, error=error, runs=scaling.runs, outputs=scaling.names)
