"""Least squares on a given basis, with its leave-one-out residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, qr, svd

from quadrature.checks import Array

from ..basis import Basis
from .data import Data

MAX_TERMS = 10_000
_BLOCK = 20_000_000  # entries of the design matrix held at once


class Solution(NamedTuple):
    coefficients: Array  # (P, m)
    held_out: Array  # (n, m): each run's residual, had it been left out
    root: Array  # (P, rank): root @ root.T is the covariance of the coefficients per unit of noise


def solve(basis: Basis, data: Data) -> Solution:
    """Solve by Cholesky's method with one refinement, or by QR and SVD if that would lose digits."""
    blocks = _Blocks(basis, data)
    gram, moments = np.zeros((len(basis), len(basis)), order="F"), np.zeros((len(basis), data.y.shape[1]))
    for matrix, y in blocks:
        gram = blas.dsyrk(1.0, matrix, 1.0, gram, trans=1, overwrite_c=True)
        moments += matrix.T @ y
    scale = np.sqrt(gram.diagonal()).clip(1e-300)
    factor, failed = lapack.dpotrf(gram / scale / scale[:, None], overwrite_a=True)
    triangular = not failed and lapack.dtrcon(factor)[0] > 1e-6
    if triangular:
        factor *= scale
        coefficients = cho_solve((factor, False), moments, check_finite=False)
        correction = sum(matrix.T @ (y - matrix @ coefficients) for matrix, y in blocks)
        coefficients += cho_solve((factor, False), correction, check_finite=False)
        root = lapack.dtrtri(factor, overwrite_c=True)[0]
    else:
        coefficients, root = _orthogonal(blocks, scale)

    held_out = []
    for matrix, y in blocks:
        rows = blas.dtrmm(1.0, root, matrix, side=1) if triangular else matrix @ root
        freedom = 1 - np.einsum("ij,ij->i", rows, rows)
        # A run that the fit must pass through says nothing of the error: count it as wholly mispredicted.
        free = freedom[:, None] > 1e-9
        held_out.append(np.where(free, (y - matrix @ coefficients) / freedom.clip(1e-9)[:, None], y))
    return Solution(coefficients, np.vstack(held_out) / np.sqrt(data.weights)[:, None], root)


class _Blocks:
    """The weighted design matrix and outputs, some rows at a time. A single block is computed once."""

    def __init__(self, basis: Basis, data: Data) -> None:
        self.basis, self.data, self.step = basis, data, max(len(basis), _BLOCK // len(basis))
        self.whole = [self._block(0)] if len(data.u) <= self.step else None

    def _block(self, start: int) -> tuple[Array, Array]:
        rows = slice(start, start + self.step)
        matrix, root = self.basis.matrix(self.data.u[rows]), np.sqrt(self.data.weights[rows, None])
        matrix *= root
        return matrix, self.data.y[rows] * root

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        return iter(self.whole or map(self._block, range(0, len(self.data.u), self.step)))


def _orthogonal(blocks: _Blocks, scale: Array) -> tuple[Array, Array]:
    """Leave out the directions that the runs do not determine."""
    size = len(scale)
    triangle = np.zeros((0, size + blocks.data.y.shape[1]))
    for matrix, y in blocks:
        triangle = qr(np.vstack([triangle, np.hstack([matrix / scale, y])]), mode="r", check_finite=False)[0][:size]
    left, singular, right = svd(triangle[:, :size], full_matrices=False, check_finite=False)
    kept = singular > 1e-12 * singular[0]
    root = right[kept].T / singular[kept] / scale[:, None]
    return root @ (left[:, kept].T @ triangle[:, size:]), root
