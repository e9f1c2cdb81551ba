"""`advisor.Advisor`: the advice for one plant unit, with no connection, state folder or clock."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from numbers import Real
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from advisor.advice import Advice, Choices, Reading, SampleWindow, State, advise, without_advice
from advisor.advice.choices import Action, apply_action
from advisor.advice.steady_time import shifted
from advisor.config import Config, load_config
from advisor.errors import InputError, suggest
from advisor.model.plant import PlantModel

_ACTION: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="kind")])


class Advisor:
    """The daemon's own core, fed by hand: from a simulator, say, or a history.

        unit = Advisor("boiler.toml")
        unit.observe(time_s, {"load": 40.2, "air": 44.0, "fuel": 3.1})
        advice = unit.advise(time_s)

    Times are seconds since the epoch, and never go back. Values are in engineering units, by the config's
    names. Raises InputError on a bad config, model or argument.
    """

    _is_past = False

    def __init__(self, config: str | os.PathLike[str] | Config) -> None:
        self._plant = PlantModel(config if isinstance(config, Config) else load_config(Path(config)))
        self._window, self._state, self._choices = SampleWindow(self._plant.config), State(), Choices()
        self._time, self._observed_at = -math.inf, -math.inf
        self._advice = without_advice(self._plant.config, 0, 0.0)

    def observe(self, time_s: float, values: Mapping[str, float | str | None]) -> None:
        """One sample of the tags. None or NaN is a failed reading, and a tag that is left out is missing.

        The signals of values entered and of prices may be left out for good. As in the daemon, an output with
        no `node` is not measured, unless no input has one either.
        """
        if not hasattr(values, "items"):
            raise InputError(f"Give the values as a dict by tag name, not {type(values).__name__}.")
        config, readings = self._plant.config, {}
        for name, value in values.items():
            if name not in config.tags and name not in config.outputs:
                raise InputError(f"{name!r} is not a tag of {config.file}. {suggest(str(name), config.tags)}")
            try:
                readings[name] = Reading.of(value)
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"{name}: give a number, text or None, not {type(value).__name__}."
                ) from None
        self._observed_at = self._advance_to(time_s)
        self._window.add(self._time, readings)

    def advise(self, time_s: float) -> Advice:
        """The record of `/api/advice`, from all that has been observed."""
        config, now = self._plant.config, self._advance_to(time_s)
        is_recent = now - self._observed_at <= max(config.schedule.valid_for, config.steady_state.window_s)
        error = None if is_recent else "Nothing has been observed of the plant lately."
        snapshot = replace(self._window.snapshot(now, now, self._choices, error), is_past=self._is_past)
        self._advice, self._state = advise(self._plant, snapshot, self._state)
        return self._advice

    def act(self, action: Mapping[str, object] | Action, by: str = "operator") -> Choices:
        """Any action of `POST /api/actions`, taken at the latest time given. Returns the choices in force.

        An action that is taken before any time has been given counts from the first.
        """
        try:
            checked = _ACTION.validate_python(action)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(map(str, fault["loc"][1:])) or "kind"
            raise InputError(f"The action's `{key}`: {fault['msg']}.") from None
        if self._time == -math.inf and checked.kind == "lab":
            raise InputError("Observe the plant before you enter a laboratory result.")
        now = 0.0 if self._time == -math.inf else self._time
        self._choices, _ = apply_action(
            self._choices.in_force(now),
            checked,
            str(by),
            datetime.fromtimestamp(now, UTC),
            self._plant.config,
            self._advice,
        )
        return self._choices

    def _advance_to(self, time_s: float) -> float:
        if not (isinstance(time_s, Real) and -6e10 < float(time_s) < 2e11):
            raise InputError(f"time_s is {time_s!r}. Give seconds since the epoch.")
        if time_s < self._time:
            raise InputError(f"time_s is {time_s}, after {self._time}. Give times in order.")
        if self._time == -math.inf:
            self._choices = shifted(self._choices, float(time_s))
        self._time = float(time_s)
        return self._time
