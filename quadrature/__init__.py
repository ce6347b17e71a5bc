"""Probability laws, their orthonormal polynomials and their one-dimensional quadrature rules."""

from . import laws
from .family import Polynomials, polynomials
from .inputs import Inputs
from .law import Law
from .rules import Rule, gauss, rule

__all__ = ["Inputs", "Law", "Polynomials", "Rule", "gauss", "laws", "polynomials", "rule"]
