"""The step tests that would settle the slopes which a history leaves unknown."""

import math
from dataclasses import dataclass

from advisor.advice.wording import amount, duration
from advisor.config import Config
from advisor.model.card import ModelCard
from advisor.model.verdict import gains_that_count

STEP_TEST_METHOD = (
    "Put any controller that moves these setpoints in manual. Take them in turn, one step each, by the clock "
    "and never in answer to the plant. Then train again, on the period of the tests."
)
_STEPS = 8
_SHARE_OF_BOUNDS = 0.1


@dataclass(frozen=True)
class StepTest:
    setpoint: str
    outputs: list[str]  # whose gains it would settle
    size: float
    hold_s: float
    steps: int
    message: str


def step_tests(card: ModelCard, config: Config, period_s: float) -> list[StepTest]:
    """One for each setpoint with an unknown gain. `period_s` is the time between the export's rows."""
    settling = {
        output.name: output.settling_s or _assumed_settling_s(config, output.name) for output in card.outputs
    }
    whole = {variable.name for variable in card.inputs if variable.whole}
    tests = []
    for name, gains in gains_that_count(card, config).items():
        if not (outputs := [output for output, gain in gains.items() if gain.verdict == "unknown"]):
            continue
        tag, (low, high) = config.inputs[name], config.bounds[name]
        size = min(tag.max_move or float(f"{_SHARE_OF_BOUNDS * (high - low):.2g}"), high - low)
        if grain := tag.resolution or float(name in whole):
            size = grain * max(1, math.floor(size / grain + 1e-9))
        # It must settle, and then be measured for a while, in rows enough to show that it was held.
        settling_s = 2 * max(settling[output] for output in outputs)
        hold_s = 300.0 * math.ceil(max(settling_s + 2 * config.steady_state.window_s, 4 * period_s, 1) / 300)
        message = (
            f"Step {name} by {amount(size, tag.unit)}: up, back, down and back, {_STEPS} steps in all. "
            f"Hold each step for {duration(hold_s)}."
        )
        tests.append(StepTest(name, outputs, size, hold_s, _STEPS, message))
    return tests


def _assumed_settling_s(config: Config, name: str) -> float:
    tag = config.outputs[name]
    return tag.dead_time_s + 2 * (tag.time_constant_s or config.steady_state.window_s / 4)
