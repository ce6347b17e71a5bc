"""The runs of one study: each point once, within a budget."""

from typing import Any

import numpy as np

from quadrature import Inputs
from quadrature.checks import Array

from ..model import Model, run

# Before `tol` counts as met: with this many random runs, a feature on 7 % of the inputs is seen 19 times in 20.
LEAST_EVIDENCE = 42


class Runs:
    def __init__(self, model: Model, inputs: Inputs, budget: int, bar: Any) -> None:
        self.model, self.inputs, self.budget, self.bar = model, inputs, budget, bar
        self.known: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self.known)

    @property
    def left(self) -> int:
        return self.budget - len(self)

    def keys(self, u: Array) -> tuple[Array, list[bytes]]:
        x = self.inputs.from_germs(u) + 0.0  # makes -0.0 into 0.0
        return x, [point.tobytes() for point in x]

    def fresh(self, u: Array) -> Array:
        """The rows of `u` at which the model has not run, each point once."""
        first = {key: row for row, key in reversed(list(enumerate(self.keys(u)[1]))) if key not in self.known}
        return np.array(sorted(first.values()), int)

    def at(self, u: Array) -> Array:
        """The outputs at germs `u`, from one call of the model for all new points."""
        (x, keys), new = self.keys(u), self.fresh(u)
        if len(new):
            values = run(self.model, x[new], self.inputs)
            shape = next(iter(self.known.values()), values[0]).shape
            if values.shape[1:] != shape:
                raise ValueError(f"the model's outputs changed shape from {shape} to {values.shape[1:]}")
            self.known.update(zip((keys[row] for row in new), values, strict=True))
            self.bar.update(len(new))
        return np.array([self.known[key] for key in keys])

    def table(self) -> tuple[Array, Array]:
        return np.array([np.frombuffer(key) for key in self.known]), np.array(list(self.known.values()))
