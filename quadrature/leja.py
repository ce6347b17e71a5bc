"""Weighted Leja sequences: each node maximises sqrt(density) times its distances to the earlier ones."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from .checks import Array
from .discrete import Discrete
from .law import Law


def leja_nodes(law: Law, n: int) -> Array:
    """The first `n` nodes, starting from the mean. Longer sequences begin with the same bits."""
    sequence = _sequence(law)
    if len(sequence) < n:
        candidates, score = _candidates(law)
        with np.errstate(divide="ignore"):
            for node in sequence:
                score += np.log(np.abs(candidates - node))
            nodes = list(sequence)
            while len(nodes) < n:
                best = int(np.flatnonzero(score >= score.max() - 1e-10)[-1])  # ties go right
                nodes.append(candidates[best] if law.discrete else _polish(law, candidates, best, np.array(nodes)))
                score += np.log(np.abs(candidates - nodes[-1]))
        sequence[:] = nodes
    return np.array(sequence[:n])


@lru_cache(maxsize=1024)
def _sequence(law: Law) -> list[float]:
    """The nodes found so far."""
    mean = law.mean()
    if not law.discrete and law.pdf(mean) > 0:
        return [mean]
    candidates, _ = _candidates(law)
    return [candidates[np.abs(candidates - mean).argmin()]]


def _candidates(law: Law) -> tuple[Array, Array]:
    """Points where the law has mass, fine enough to bracket every maximum, with their log weights."""
    if isinstance(law, Discrete):
        return law.values, np.log(law.probabilities) / 2
    low, high = law.support()
    tails = ndtr(np.linspace(-8 if np.isfinite(high - low) else -35, 0, 176))
    marks = np.r_[law.ppf(tails), law.isf(tails), low, high]
    marks = np.unique(marks[np.isfinite(marks)].clip(low, high))
    between = marks[:-1, None] + np.diff(marks)[:, None] * np.linspace(0, 1, 24, endpoint=False)
    chebyshev = marks[0] + np.ptp(marks) * np.sin(np.linspace(0, np.pi / 2, 8001)) ** 2
    x = np.unique(np.r_[between.ravel(), chebyshev.clip(low, high), marks[-1]])
    weight = _log_weight(law, x)
    return x[weight > -np.inf], weight[weight > -np.inf]


def _log_weight(law: Law, x: Array) -> Array:
    # A pole would draw node after node to itself, so the density is capped well above its bulk.
    with np.errstate(divide="ignore"):
        return np.log(np.minimum(np.nan_to_num(law.pdf(x)), _cap(law))) / 2


@lru_cache(maxsize=1024)
def _cap(law: Law) -> float:
    return 1 / np.diff(law.ppf(np.linspace(0.2, 0.8, 7))).min()  # ten times the densest tenth


def _polish(law: Law, candidates: Array, best: int, nodes: Array) -> float:
    """Zoom in on the maximum between the neighbours of the best candidate."""
    x = candidates
    for _ in range(3):
        x = np.linspace(x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)], 65)
        best = int(np.argmax(_log_weight(law, x) + np.log(np.abs(x[:, None] - nodes)).sum(1)))
    return x[best]
