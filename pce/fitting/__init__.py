"""Expansions from runs that already exist."""

from .api import fit

__all__ = ["fit"]
