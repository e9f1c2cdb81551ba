"""Advice on better setpoints for a plant. The Python interface is the optimiser alone."""

from advisor.optimizer import Result, optimize

__version__ = "0.1.0"
__all__ = ["Result", "__version__", "optimize"]
