"""Uncertainty quantification with polynomial chaos: surrogates, their moments and Sobol' indices."""

import importlib
from typing import TYPE_CHECKING, Any

from quadrature import Inputs, laws

from . import fields, sampling
from .adaptive import approximate
from .errors import AccuracyWarning, ModelError
from .expansion import Expansion, load
from .fitting import fit
from .projection import project
from .sensitivity import SobolIndices

if TYPE_CHECKING:
    from .regressor import PCERegressor as PCERegressor

# PCERegressor is public too, but listing it would make `from pce import *` need scikit-learn.
__all__ = [
    "AccuracyWarning",
    "Expansion",
    "Inputs",
    "ModelError",
    "SobolIndices",
    "approximate",
    "fields",
    "fit",
    "laws",
    "load",
    "project",
    "sampling",
]


def __getattr__(name: str) -> Any:
    if name == "PCERegressor":
        return importlib.import_module("pce.regressor").PCERegressor
    raise AttributeError(f"module 'pce' has no attribute {name!r}")
