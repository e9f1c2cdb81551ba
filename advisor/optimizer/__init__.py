"""Cluster-based multi-objective particle swarm optimisation. Arrays only: it knows no plant."""

from advisor.optimizer.api import Result, optimize
from advisor.optimizer.leaders import Variant

__all__ = ["Result", "Variant", "optimize"]
