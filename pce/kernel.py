"""The compiled evaluation loop. Importing this module loads Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from quadrature.checks import Array

BLOCK = 128  # points at a time: their polynomial values stay in the first-level cache


def _compile(function: Callable[..., None]) -> Any:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(**options)(function)


@_compile
def evaluate(u: Array, steps: Array, step_axes: Array, nodes: Array, rows: Array, weights: Array, out: Array) -> None:
    """Fill `out` (n, m) by walking the prefix tree that `Basis` lays out.

    Terms that share all factors but their last are summed first, so a term costs one multiply-add.
    """
    table = np.zeros((len(steps) + 1, BLOCK))
    prefix = np.ones((nodes[:, 0].max() + 2, BLOCK))
    t, total = np.zeros(BLOCK), np.zeros((len(weights), BLOCK))
    table[0] = 1.0
    for start in range(0, len(u), BLOCK):
        size = min(BLOCK, len(u) - start)
        for step in range(len(steps)):
            shift, scale, a, b, back = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3], steps[step, 4]
            new = table[step + 1]
            if back == 0:  # the first degree of an input
                for i in range(size):
                    t[i] = (u[start + i, step_axes[step, 0]] - shift) * scale
            last, before = table[step_axes[step, 1]], table[step_axes[step, 2]]
            for i in range(BLOCK):
                new[i] = ((t[i] - a) * last[i] - back * before[i]) * b
        total[:] = 0.0
        for node in range(len(nodes)):
            depth, row, first, end = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            product, parent, factor = prefix[depth + 1], prefix[depth], table[row]
            for i in range(BLOCK):
                product[i] = parent[i] * factor[i]
            for output in range(len(weights)):
                c, result = weights[output], total[output]
                for k in range(first, end, 4):
                    r0, r1, r2, r3 = table[rows[k]], table[rows[k + 1]], table[rows[k + 2]], table[rows[k + 3]]
                    c0, c1, c2, c3 = c[k], c[k + 1], c[k + 2], c[k + 3]
                    for i in range(BLOCK):
                        result[i] += product[i] * (c0 * r0[i] + c1 * r1[i] + c2 * r2[i] + c3 * r3[i])
        for output in range(len(weights)):
            for i in range(size):
                out[start + i, output] = total[output, i]
