"""Stochastic Galerkin systems from SymPy equations."""
