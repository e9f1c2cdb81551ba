"""Advice on better setpoints for a plant: `Advisor` for a plant unit, and `optimize` for any problem."""

from typing import TYPE_CHECKING, Any

from advisor.errors import AdvisorError, InputError
from advisor.optimizer import Result, optimize

if TYPE_CHECKING:
    from advisor.unit import Advisor

__version__ = "0.3.0"
__all__ = ["Advisor", "AdvisorError", "InputError", "Result", "__version__", "optimize"]


def __getattr__(name: str) -> Any:
    """`Advisor` loads ONNX Runtime, which the optimiser and `advisor --help` can do without."""
    if name != "Advisor":
        raise AttributeError(f"module 'advisor' has no attribute {name!r}")
    from advisor.unit import Advisor

    return Advisor
