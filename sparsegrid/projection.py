"""Pseudo-spectral projection on a grid.

One sparse rule used for every coefficient would alias badly. Instead each tensor grid projects onto
the terms that it resolves, and the projections are combined (Conrad and Marzouk, 2013).
"""

import numpy as np
from scipy.sparse import csc_array

from quadrature.checks import Array

from .combination import merge
from .grid import Grid
from .rows import Table, from_padded, padded


def pseudo_spectral(grid: Grid, values: Array) -> tuple[Table, Array]:
    """Multi-indices, the zero one first, and coefficients (P, m) from values (n, m) at the points."""
    projectors = [ladder.projectors for ladder in grid._ladders]
    degrees = [tuple(tuple(range(len(matrix))) for matrix in matrices) for matrices in projectors]
    targets, axes, entries = merge(grid._batches, degrees)
    coefficients = np.zeros((len(axes), values.shape[1]))
    offset = values[0]  # taken out, so that a constant has exactly no variance
    for batch, source, target in zip(grid._batches, grid._numbers, targets, strict=True):
        rows, position = np.unique(target.ravel(), return_inverse=True)
        signs = np.repeat(batch.signs, target[0].size)
        scatter = csc_array((signs, position, np.arange(len(signs) + 1)), shape=(len(rows), len(signs)))
        matrices = [batch.gather(slot, projectors) for slot in range(len(batch.levels))]
        step = max(1, 10_000_000 // source.size)
        for start in range(0, values.shape[1], step):
            outputs = slice(start, start + step)
            part, done = values[source.ravel(), outputs] - offset[outputs], 1
            for matrix in matrices:  # one axis at a time
                part = matrix[:, None] @ part.reshape(len(matrix), done, matrix.shape[2], -1)
                done *= matrix.shape[1]
            coefficients[rows, outputs] += scatter @ part.reshape(len(signs), -1)
    coefficients[0] += offset
    return from_padded(axes, entries, len(grid.inputs)), coefficients


def unresolved_variance(grid: Grid, table: Table, coefficients: Array) -> Array:
    """The variance (m,) that the projection misses, extrapolated from how its last terms decay."""
    energy = coefficients**2
    energy[0] = 0
    axes, degrees = padded(table)
    tops = [np.array([len(matrix) - 1 for matrix in ladder.projectors]) for ladder in grid._ladders]
    costs, budget, _ = grid._indices or ([np.zeros(len(top)) for top in tops], 0, 0)
    cost = np.zeros((len(tops), degrees.max() + 1))  # of the first rule that resolves each degree
    for axis, top in enumerate(tops):
        cost[axis] = costs[axis][np.searchsorted(top[:-1], np.arange(cost.shape[1]))]
    spare = budget + 1e-9 - cost[axes, degrees].sum(1)

    missing, columns = np.zeros(energy.shape[1]), table.tocsc()
    for axis, law in enumerate(grid.inputs.germs):
        rows, degree = (part[slice(*columns.indptr[axis : axis + 2])] for part in (columns.indices, columns.data))
        if tops[axis][-1] == 0 and law.max_degree > 0:
            return np.full(energy.shape[1], np.inf)  # nothing at all is known about this input
        # How high the degree in this input could go, with the rest of each term as it is.
        reach = tops[axis][np.searchsorted(costs[axis], spare[rows] + cost[axis, degree], "right") - 1]
        for top in tops[axis][(tops[axis] > 2) | (tops[axis] == tops[axis][-1])]:
            if top < law.max_degree:
                ends = [energy[rows[(reach == top) & (degree == top - k)]].sum(0) for k in range(top)]
                missing += _tail(np.array(ends))

    if sum(item[-1] for item in costs) > budget:  # a sparse grid also cuts off whole interactions
        mixed = np.diff(table.indptr) > 1
        last = energy[mixed & (spare < 1)].sum(0)
        missing += last * _decay(last, energy[(spare >= 1) & (spare < 2)].sum(0)) / 2
        if not mixed.any():  # none can be seen, so take curvature as a sign of them
            missing += energy[degrees[:, 0] > 1].sum(0)
    return 2 * missing  # terms left out also alias onto the ones kept


def _decay(new: Array, old: Array) -> Array:
    return new / np.maximum(np.maximum(new, old), 1e-300)


def _tail(ends: Array) -> Array:
    """The variance in the degrees to come, from that in each degree so far, highest first."""
    if len(ends) < 3:
        return ends[0] * (_decay(ends[0], ends[1]) if len(ends) == 2 else 0.1)
    # An even number of degrees at a time, because an even or odd function skips every other one.
    width = 2 * max(1, len(ends) // 8)
    last = ends[:width].sum(0)
    if len(ends) > 3:
        ratio = _decay(last, ends[width : 2 * width].sum(0))
    else:
        ratio = np.where(ends[0] + ends[2] < 1e-6 * ends[1], 0.5, _decay(ends[0], ends[2]))
    return last * ratio / (1.1 - ratio)
