"""Uncertainty quantification with polynomial chaos: surrogates, their moments and Sobol' indices."""

import importlib
from typing import TYPE_CHECKING, Any

from quadrature import Inputs, laws

from . import fields, plot, sampling
from .adaptive import approximate
from .errors import AccuracyWarning, ModelError
from .expansion import Expansion, load
from .fitting import fit
from .projection import project
from .runs import Simulator
from .sensitivity import SobolIndices

if TYPE_CHECKING:
    from .regressor import PCERegressor as PCERegressor

# PCERegressor is public too, but listing it would make `from pce import *` need scikit-learn.
__all__ = [
    "AccuracyWarning",
    "Expansion",
    "Inputs",
    "ModelError",
    "Simulator",
    "SobolIndices",
    "approximate",
    "fields",
    "fit",
    "laws",
    "load",
    "plot",
    "project",
    "sampling",
]


def __getattr__(name: str) -> Any:
    if name == "PCERegressor":
        return importlib.import_module("pce.regressor").PCERegressor
    raise AttributeError(f"module 'pce' has no attribute {name!r}")
