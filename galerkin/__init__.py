"""Stochastic Galerkin systems, derived from ordinary differential equations written in SymPy."""

from .system import Solution, System, build

__all__ = ["Solution", "System", "build"]
