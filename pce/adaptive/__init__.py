"""Surrogates from runs that are chosen as they go."""

from .api import approximate

__all__ = ["approximate"]
