"""Orthonormal polynomials of one variable."""

from typing import Any

import numpy as np

from . import checks
from .adapters import as_law
from .checks import Array, Immutable
from .discrete import Discrete
from .law import Law
from .recurrence import Recurrence, gram_schmidt

MAX_DEGREE = 2048


class Polynomials(Immutable):
    """The orthonormal polynomials of a law, from degree 0 to `degree`. Call it to evaluate them."""

    def __init__(self, law: Law, recurrence: Recurrence) -> None:
        self.law, self.recurrence, self.degree = law, recurrence, len(recurrence.b)
        self._at_values = _exact_values(law, recurrence) if isinstance(law, Discrete) else None

    @property
    def stable(self) -> bool:
        """Whether running the recurrence forwards is accurate wherever the law has mass."""
        return self._at_values is None

    def __call__(self, x: Any) -> Array:
        """Values, of shape (n, degree + 1)."""
        x = np.atleast_1d(checks.real_array("x", x))
        if x.ndim == 2 and x.shape[1] == 1:
            x = x[:, 0]
        if x.ndim != 1:
            raise ValueError(f"x must have shape (n,), got {x.shape}")
        values = _run(self.recurrence, x).T
        if self._at_values is not None and isinstance(self.law, Discrete):
            position = self.law.position(x)
            values[position >= 0] = self._at_values[position[position >= 0]]
        return values

    def derivative(self, x: Any) -> Array:
        """First derivatives, of shape (n, degree + 1)."""
        shift, scale, a, b = self.recurrence
        values = self(x).T
        t, slopes = (np.ravel(x) - shift) / scale, np.zeros_like(values)
        for k in range(self.degree):
            slopes[k + 1] = (values[k] + (t - a[k]) * slopes[k] - b[k - 1] * slopes[k - 1]) / b[k]
        return slopes.T / scale

    def __repr__(self) -> str:
        return f"Polynomials({self.law!r}, degree={self.degree})"


def polynomials(law: Any, degree: int, *, method: str = "recurrence") -> Polynomials:
    """The polynomials up to `degree` that are orthonormal under `law`, with positive leading coefficients.

    `method="recurrence"` uses the closed form of a classical family and the Stieltjes procedure
    otherwise; `"gram-schmidt"` orthogonalises each polynomial twice against all earlier ones.

    >>> from quadrature import laws
    >>> polynomials(laws.normal(0, 1), 2)([1.0]).round(12)
    array([[1., 1., 0.]])
    """
    law, degree = as_law(law), checks.integer("degree", degree, 0, MAX_DEGREE)
    checks.choice("method", method, ["recurrence", "gram-schmidt"])
    if degree > law.max_degree:
        raise ValueError(f"{law!r} has polynomials only up to degree {law.max_degree}, got degree {degree}")
    recurrence = law.recurrence(2 * degree)
    if method == "gram-schmidt":
        t, weights = law.measure(2 * degree)
        if np.count_nonzero(weights) <= degree:
            raise ValueError(f'degree {degree} is too high for Gram-Schmidt on {law!r}; use method="recurrence"')
        a, b, _ = gram_schmidt(t[weights > 0], weights[weights > 0], degree)
        recurrence = recurrence._replace(a=a, b=b)
    return Polynomials(law, recurrence)


def _run(recurrence: Recurrence, x: Array) -> Array:
    shift, scale, a, b = recurrence
    t, values = (x - shift) / scale, np.zeros((len(b) + 1, len(x)))
    values[0] = 1
    for k in range(len(b)):
        values[k + 1] = ((t - a[k]) * values[k] - b[k - 1] * values[k - 1] * (k > 0)) / b[k]
    return values


def _exact_values(law: Discrete, recurrence: Recurrence) -> Array | None:
    """Values at a discrete law's points, if the forward recurrence loses them: it does at high degree."""
    exact = gram_schmidt(*law.measure(0), len(recurrence.b))[2]
    with np.errstate(all="ignore"):
        drift = np.sqrt(law.probabilities) @ np.abs(_run(recurrence, law.values).T - exact)
    return None if (drift < 1e-11).all() else exact
