"""Slow simulators as models: in parallel, with every run kept."""

from .simulator import Simulator

__all__ = ["Simulator"]
