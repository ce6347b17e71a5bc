"""Lagrange's cardinal polynomials, computed through logarithms so that no product overflows."""

import numpy as np

from .checks import Array


def cardinals(nodes: Array, x: Array) -> Array:
    """(len(x), len(nodes)): the polynomials that are 1 at one node and 0 at the others."""
    unit = np.ptp(nodes) / 4 or 1.0
    between = (nodes[:, None] - nodes) / unit + np.eye(len(nodes))
    gaps = (x[:, None] - nodes) / unit
    on_node = gaps == 0
    gaps[on_node] = 1
    logs = np.log(np.abs(gaps))
    size = np.exp(logs.sum(1, keepdims=True) - logs - np.log(np.abs(between)).sum(1))
    sign = np.sign(gaps).prod(1, keepdims=True) * np.sign(gaps) * np.sign(between).prod(1)
    return np.where(on_node.any(1, keepdims=True), on_node, sign * size)
