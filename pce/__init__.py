"""Uncertainty quantification with polynomial chaos: surrogates, their moments and Sobol' indices."""

from quadrature import Inputs, laws

from .errors import AccuracyWarning, ModelError
from .expansion import Expansion, load
from .fitting import fit
from .projection import project
from .sensitivity import SobolIndices

__all__ = ["AccuracyWarning", "Expansion", "Inputs", "ModelError", "SobolIndices", "fit", "laws", "load", "project"]
