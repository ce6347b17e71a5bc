"""Tables of multi-indices, held sparsely so that work follows the active inputs and not all d.

A table is a CSR array (P, d). For row-wise work it is *padded* into two (P, s) arrays, the active
axes in rising order and their entries, where s is the largest number of active axes.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from quadrature.checks import Array

Table = Any  # a csr_array of non-negative integers


def padded(table: Table) -> tuple[Array, Array]:
    """Axes and entries; the padding, at the end of each row, is zero in both."""
    counts = np.diff(table.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    axes, entries = np.zeros((2, *filled.shape), np.int64)
    axes[filled], entries[filled] = table.indices, table.data
    return axes, entries


def from_padded(axes: Array, entries: Array, d: int) -> Table:
    filled = entries > 0
    table = csr_array((entries[filled], axes[filled], np.r_[0, np.cumsum(filled.sum(1))]), shape=(len(axes), d))
    table.sort_indices()
    return table


def append_digit(keys: Array, digits: Array, base: int) -> Array:
    """Extend integer keys by one digit each, renumbering them first if they would overflow."""
    if int(keys.max(initial=0)) >= 2**62 // base:
        keys = np.unique(keys, return_inverse=True)[1]
    keys = keys * base
    keys += digits
    return keys


def distinct(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row of non-negative integers first stands, in sorted order, and each row's rank."""
    keys, base = np.zeros(len(rows), np.int64), int(rows.max(initial=0)) + 1
    for column in rows.T:
        keys = append_digit(keys, column, base)
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)) < 2 ** (63 - bits):  # carrying the positions along is faster than argsort
        tagged = np.sort(keys << bits | np.arange(len(keys)))
        order, keys = tagged & (1 << bits) - 1, tagged >> bits
    else:
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
    new, ranks = np.diff(keys, prepend=-1) > 0, np.empty(len(keys), np.int64)
    ranks[order] = np.cumsum(new) - 1
    return order[new], ranks


def distinct_padded(axes: Array, entries: Array) -> tuple[Array, Array]:
    """`distinct` for padded multi-indices, wherever their zeros stand. The zero index ranks first."""
    return distinct(np.sort((axes * (entries.max(initial=0) + 1) + entries) * (entries > 0), axis=1))


def widened(rows: Array, width: int) -> Array:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))
