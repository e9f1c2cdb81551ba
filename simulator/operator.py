"""A simulated operator who follows the advice. It does no I/O and reads no clock."""

import math
from collections.abc import Mapping

from simulator.scenarios import MINUTE

SETTLING_S = 15 * MINUTE


class Operator:
    def __init__(self) -> None:
        self._followed_cycle: int | None = None
        self._busy_until = -math.inf

    def entries(
        self, time: float, cycle: int, status: str, steps: Mapping[str, tuple[float | None, float | None]]
    ) -> dict[str, float]:
        """The setpoints to enter now. `steps` holds the advice's current and next value of each."""
        if status != "move" or cycle == self._followed_cycle or time < self._busy_until:
            return {}
        entries = {name: new for name, (current, new) in steps.items() if new is not None and new != current}
        if entries:
            self._followed_cycle, self._busy_until = cycle, time + SETTLING_S
        return entries
