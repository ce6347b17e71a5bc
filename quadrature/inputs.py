"""The named inputs of a model, and the maps between their values and their germs."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from . import checks
from .adapters import as_law, from_record, is_chaospy
from .checks import Array, Immutable
from .copula import correlation_matrix, gaussian_copula
from .law import Law
from .named import STANDARD_NORMAL

MAX_COORDINATES = 250_000_000  # points times inputs, in any one array of points: 2 GB


class Inputs(Immutable):
    """The uncertain inputs of a model: a mapping of names to laws, or a list named x1, x2, ...

    A law is one from `laws`, a SciPy or chaospy distribution, or a number for a constant.

    `correlation` is a (d, d) matrix, or a mapping such as `{("a", "b"): 0.4}`, of "pearson" or
    "spearman" coefficients. The inputs are then joined by the Gaussian copula that has those
    coefficients; `copula` is its parameter matrix, or None for independent inputs.

    >>> from quadrature import laws
    >>> inputs = Inputs({"c": laws.uniform(0.08, 0.12), "g": 9.81})
    >>> inputs.names, inputs["c"].support(), inputs.sample(5, rng=0).shape
    (('c', 'g'), (0.08, 0.12), (5, 2))
    """

    def __init__(self, laws: Any, *, correlation: Any = None, correlation_type: str = "pearson") -> None:
        named = _named(laws)
        self.names: tuple[str, ...] = tuple(named)
        self.laws: tuple[Law, ...] = tuple(_law(name, law) for name, law in named.items())
        checks.choice("correlation_type", correlation_type, ["pearson", "spearman"])
        if correlation is None:
            self.copula: Array | None = laws.copula if isinstance(laws, Inputs) else None
        else:
            self.copula = gaussian_copula(self.names, self.laws, correlation, correlation_type)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, key: str | int) -> Law:
        return self.laws[self.index(key)]

    def index(self, key: str | int) -> int:
        """The column of an input, given by name or by position."""
        if isinstance(key, str):
            return self.names.index(checks.choice("input", key, self.names))
        return checks.integer("an input's position", key, -len(self), len(self) - 1) % len(self)

    def sample(self, n: int, *, rng: Any = None) -> Array:
        """`n` random points, of shape (n, d)."""
        n = checks.integer("n", n, 0, MAX_COORDINATES // len(self))
        return self.from_unit(np.random.default_rng(rng).random((n, len(self))))

    def from_unit(self, u: Array) -> Array:
        """Map points of the unit cube to input values. Its faces map to finite points."""
        u = np.clip(u, 2.0**-54, 1 - 2.0**-53)
        if self.copula is not None:
            return self.from_normal(ndtri(u))
        return np.column_stack([law.ppf(column) for law, column in zip(self.laws, u.T, strict=True)])

    def from_normal(self, z: Array) -> Array:
        """Map independent standard normal points to input values."""
        scores = self._mix(z, self._mixing)
        return np.column_stack([law.from_normal(column) for law, column in zip(self.laws, scores.T, strict=True)])

    def points(self, x: Any) -> Array:
        """`x` as a finite (n, d) array. A DataFrame or a mapping of columns is matched by name."""
        if not isinstance(x, np.ndarray) and (isinstance(x, Mapping) or hasattr(x, "columns")):
            x = self._by_name(x)
        x = checks.finite_array("x", x)
        if x.ndim != 2 or x.shape[1] != len(self.names):
            hint = "; points are rows" if x.ndim == 2 and len(x) == len(self) else ""
            hint = "; use x[None] for one point, x[:, None] for one input" if x.ndim == 1 else hint
            raise ValueError(f"x must have shape (n, {len(self)}), got {x.shape}{hint}")
        return x

    def _by_name(self, table: Any) -> Any:
        present = list(getattr(table, "columns", table))
        unnamed = present == list(range(len(present))) or self.names == tuple(f"x{j + 1}" for j in range(len(self)))
        if hasattr(table, "columns") and unnamed and not set(present) & set(self.names):
            return table  # one side has no names to match
        missing = [name for name in self.names if name not in present and self[name].max_degree > 0]
        if missing:
            raise ValueError(f"x lacks the inputs {checks.abridged(missing)}; it has {checks.abridged(present)}")
        columns = [
            checks.real_array(f"column {name!r}", table[name] if name in present else law.mean())
            for name, law in zip(self.names, self.laws, strict=True)
        ]
        shapes = {column.shape for column in columns} - {()}
        if len(shapes) > 1:
            raise ValueError(f"the columns of x must have one length, got shapes {sorted(shapes)}")
        return np.column_stack(np.broadcast_arrays(*columns))

    @cached_property
    def correlated(self) -> list[int]:
        """The inputs that are correlated with some other."""
        return [] if self.copula is None else np.flatnonzero(np.count_nonzero(self.copula, axis=0) > 1).tolist()

    @cached_property
    def _mixing(self) -> Array:
        """The lower triangular L for which the correlated inputs' normal scores are L times their germs."""
        return (
            np.eye(0) if self.copula is None else np.linalg.cholesky(self.copula[self.correlated][:, self.correlated])
        )

    @cached_property
    def _unmixing(self) -> Array:
        return np.linalg.inv(self._mixing)

    def _mix(self, columns: Array, matrix: Array) -> Array:
        if self.correlated:
            columns = columns.copy()
            # Not a matrix product, whose rounding depends on the number of rows: a point must keep its bits.
            columns[:, self.correlated] = sum(columns[:, [j]] * matrix[:, k] for k, j in enumerate(self.correlated))
        return columns

    @cached_property
    def _mapped(self) -> tuple[int, ...]:
        """The inputs whose germ is a standard normal variable, and not the input itself."""
        return tuple(j for j, law in enumerate(self.laws) if j in self.correlated or law._heavy_tailed)

    @cached_property
    def germs(self) -> tuple[Law, ...]:
        """The independent laws under which an expansion's polynomials are orthonormal."""
        return tuple(STANDARD_NORMAL if j in self._mapped else law for j, law in enumerate(self.laws))

    def to_germs(self, x: Array) -> Array:
        """The germs (n, d) of points (n, d)."""
        if not self._mapped:
            return x
        u = x.copy()
        for j in self._mapped:
            with np.errstate(all="ignore"):
                u[:, j] = self.laws[j].to_normal(x[:, j])
            low, high = self.laws[j].support()
            outside = (x[:, j] < low) | (x[:, j] > high) | ~np.isfinite(u[:, j])
            if outside.any():
                raise ValueError(f"input {self.names[j]!r} = {x[outside, j][0]} is impossible under {self.laws[j]!r}")
        return self._mix(u, self._unmixing)

    def from_germs(self, u: Array) -> Array:
        """The points (n, d) of germs (n, d)."""
        if not self._mapped:
            return u
        x = self._mix(u, self._mixing).copy()
        for j in self._mapped:
            x[:, j] = self.laws[j].from_normal(x[:, j])
        return x

    def _chain_rule(self, x: Array, u: Array, slopes: Array) -> Array:
        """Turn derivatives (n, d, m) with respect to the germs `u` into ones with respect to `x`."""
        slopes[:, self.correlated] = self._unmixing.T @ slopes[:, self.correlated]
        scores = self._mix(u, self._mixing)
        for j in self._mapped:
            slopes[:, j] *= (self.laws[j].pdf(x[:, j]) / STANDARD_NORMAL.pdf(scores[:, j]))[:, None]
        return slopes

    def _record(self) -> dict[str, Any]:
        """Plain data from which `_from_record` rebuilds these inputs, with the same germs."""
        germs = ["normal" if j in self._mapped else "own" for j in range(len(self))]
        rows = zip(self.names, self.laws, germs, strict=True)
        return {
            "inputs": [{"name": name, "law": law._record(), "germ": germ} for name, law, germ in rows],
            "copula": None if self.copula is None else self.copula.tolist(),
        }

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> "Inputs":
        rows = record["inputs"]
        inputs = cls({row["name"]: from_record(row["law"]) for row in rows})
        germs = [checks.choice("germ", row["germ"], ["own", "normal"]) for row in rows]
        if record["copula"] is not None:
            inputs.__dict__["copula"] = checks.read_only(correlation_matrix(inputs.names, record["copula"]))
        inputs.__dict__["_mapped"] = tuple(j for j, germ in enumerate(germs) if germ == "normal")
        return inputs

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inputs) and self._record() == other._record()

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        pairs = (f"{name!r}: {law!r}" for name, law in zip(self.names, self.laws, strict=True))
        return f"Inputs({{{checks.abridged(pairs, 12)}}}{', correlated' * bool(self.correlated)})"


def as_inputs(given: Any) -> Inputs:
    return given if isinstance(given, Inputs) else Inputs(given)


def _named(laws: Any) -> dict[str, Any]:
    if isinstance(laws, Inputs):
        laws = dict(zip(laws.names, laws.laws, strict=True))
    elif is_chaospy(laws):
        if laws.stochastic_dependent:
            raise ValueError(f"{laws} has dependent parts; give the marginal laws, and correlation=")
        laws = [laws] if len(laws) == 1 else list(laws)
    if isinstance(laws, list | tuple):
        laws = {f"x{j + 1}": law for j, law in enumerate(laws)}
    if not isinstance(laws, Mapping):
        raise TypeError(f"Inputs takes a mapping of names to laws, or a list of laws, got {laws!r}")
    if not laws:
        raise ValueError("Inputs needs at least one input")
    for name in laws:
        if not isinstance(name, str) or not name:
            raise TypeError(f"an input's name must be a non-empty string, got {name!r}")
    return dict(laws)


def _law(name: str, given: Any) -> Law:
    try:
        return as_law(given)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"input {name!r}: {error}") from None
