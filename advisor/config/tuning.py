"""Settings of the advice cycle."""

from typing import Literal, Self

from pydantic import Field, model_validator

from advisor.config.base import ConfigPath, NonNegative, Positive, Section


class ModelFile(Section):
    path: ConfigPath


class Schedule(Section):
    interval_s: float = Field(default=60.0, ge=0.01, le=7 * 86400)
    deadline_s: Positive | None = None
    valid_for_s: float | None = Field(default=None, gt=0, le=30 * 86400)

    @model_validator(mode="after")
    def _times_nest(self) -> Self:
        if self.deadline > self.interval_s:
            raise ValueError("`deadline_s` must not exceed `interval_s`")
        if self.valid_for <= self.interval_s:
            raise ValueError("`valid_for_s` must exceed `interval_s`, or advice expires between cycles")
        return self

    @property
    def deadline(self) -> float:
        return self.deadline_s or 0.5 * self.interval_s

    @property
    def valid_for(self) -> float:
        return self.valid_for_s or 3 * self.interval_s


class Optimizer(Section):
    variant: Literal["cmopso-x", "cmopso-obj", "mopso"] = "cmopso-x"
    swarm_size: int | None = Field(default=None, ge=2, le=1_000_000)  # by default sized to the problem
    iterations: int = Field(default=100, ge=1, le=100_000)
    archive_size: int = Field(default=100, ge=2, le=2000)
    seed: int = Field(default=0, ge=0)
    threads: int = Field(default=1, ge=1, le=64)
    patience: int = Field(default=5, ge=0)  # 0 runs every iteration


class SteadyState(Section):
    window_s: NonNegative = 600.0  # 0 takes every reading as steady
    sample_s: Positive | None = None
    running: str | None = None  # a condition, such as "load > 10"

    @model_validator(mode="after")
    def _window_holds_enough_samples(self) -> Self:
        if self.window_s and self.sample_s and not 5 <= self.window_s / self.sample_s <= 10_000:
            raise ValueError("`sample_s` must give from 5 to 10,000 samples in `window_s`")
        return self

    @property
    def sample_period(self) -> float | None:
        """How often to read the tags between cycles; None where there is no window to fill."""
        if not self.window_s:
            return None
        return self.sample_s or max(self.window_s / 60, min(0.25, self.window_s / 10))


class Bias(Section):
    time_constant_s: NonNegative = 1800.0


class Moves(Section):
    max_setpoints: int = Field(default=4, ge=1)  # in one move
    tests: bool = True  # may advise small moves in order to learn
    cost: NonNegative | None = None  # what a move must earn; by default a window of the attainable gain
    per_day: int | None = Field(default=None, ge=1)  # the most in any 24 hours, recoveries apart
    settling_status: Literal["stay", "withheld"] = "stay"  # the advice's status while a move settles
