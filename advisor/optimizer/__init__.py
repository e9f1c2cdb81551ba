"""Cluster-based multi-objective particle swarm optimisation. Arrays only: it knows no plant."""

from advisor.optimizer.leaders import Variant
from advisor.optimizer.search import Result, optimize

__all__ = ["Result", "Variant", "optimize"]
