"""Multi-index sets, and tensor and Smolyak grids for integration and interpolation."""

from .grid import Grid, smolyak, tensor
from .index_sets import count_multi_indices, multi_indices

__all__ = ["Grid", "count_multi_indices", "multi_indices", "smolyak", "tensor"]
