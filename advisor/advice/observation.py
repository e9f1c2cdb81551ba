"""The snapshot, judged tag by tag and filtered."""

from dataclasses import dataclass

import numpy as np

from advisor.advice.reading import fault_of, may_ride, range_of
from advisor.advice.records import Reason, TagHealth
from advisor.advice.snapshot import Snapshot
from advisor.advice.steady import Trend, trend_of
from advisor.config import Config
from advisor.model.arrays import Floats


@dataclass(frozen=True)
class Observation:
    snapshot: Snapshot
    latest: dict[str, float]  # of the tags that can be believed, or that ride on their last good value
    trends: dict[str, Trend]  # of the tags that can be believed
    faults: dict[str, Reason]

    def filtered(self, name: str) -> float:
        return self.trends[name].value if name in self.trends else self.latest[name]

    def inputs(self, config: Config, *, filtered: bool) -> Floats:
        return np.array([self.filtered(name) if filtered else self.latest[name] for name in config.inputs])

    def input_errors(self, config: Config) -> Floats:
        return np.array([self.trends[name].error if name in self.trends else 0.0 for name in config.inputs])

    def health(self, config: Config, *, filtered: bool) -> dict[str, TagHealth]:
        table = {}
        for name, tag in config.tags.items():
            if name in self.latest:
                value = self.filtered(name) if filtered else self.latest[name]
                table[name] = TagHealth(
                    value=value, quality="held" if name in self.faults else "good", unit=tag.unit
                )
            elif name in self.faults:
                table[name] = TagHealth(quality=self.faults[name].code, unit=tag.unit)
        return table


def observe(config: Config, snapshot: Snapshot) -> Observation:
    latest, trends, faults = {}, {}, {}
    for (name, tag), column in zip(config.tags.items(), snapshot.samples.T, strict=True):
        history = snapshot.tags[name]
        # An output with a historian column but no node is measured in a replay alone.
        optional = snapshot.offline or (name in config.outputs and tag.node is None)
        if snapshot.plant_error is not None:
            faults[name] = Reason(code="plant_unreachable", tag=name, message=snapshot.plant_error)
        elif optional and name not in config.inputs and history.latest.quality == "missing":
            continue
        elif (fault := fault_of(name, tag, history)) is None:
            latest[name] = history.latest.value
            low, high = range_of(tag)
            trends[name] = trend_of(column[(column >= low) & (column <= high)])
        else:
            faults[name] = fault
            if name not in config.outputs and not snapshot.offline and may_ride(tag, history):
                latest[name] = history.last_good
    return Observation(snapshot, latest, trends, faults)
