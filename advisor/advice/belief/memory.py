"""What the belief keeps from one cycle to the next, and across a restart."""

from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, model_validator

from advisor.advice.belief.basis import DRIFT, TREND
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.visits import Visits
from advisor.advice.records import Record
from advisor.config import Config
from advisor.config.tags import Tag
from advisor.model.arrays import Floats
from advisor.model.knowledge import Knowledge, Terms

_BASE64 = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class Tuning(Record):
    """What was last fitted to the readings in the log. Whatever is missing is at its usual value."""

    model_config = _BASE64

    variances: dict[str, float] = {}
    lag_s: float | None = None  # with the next two, where the response is linearised
    dead_time_s: float | None = None
    steady: bytes = b""


class LabSample(Record):
    time: float
    value: float
    inputs: dict[str, float]  # as the output had felt them by then
    blur: float


class OutputMemory(Record):
    model_config = _BASE64

    sensor: str
    knowledge: Knowledge | None = None  # of all readings that have left the log; None before the first has
    drifts: list[tuple[float, float]] = []  # the drift at earlier times, to go back to if the meter is faulty
    at_visits: bytes = b""  # the model's output at each visit, by which `knowledge` passes to a new model
    tuning: Tuning = Tuning()
    tuned_at: float = -1e18
    jumps: list[tuple[float, float]] = []  # time and size of the steps in its level that no input explains
    doubted_from: float | None = None  # a lone surprising reading, which the next will confirm or refute
    mismatch: float | None = None  # the gap that stops the advice, until a reading agrees
    result: float | None = None  # an analyser's latest, so that each is taken in once
    result_time: float | None = None
    result_interval_s: float = 0.0
    lab: list[LabSample] = []  # the results entered that are not yet in `knowledge`
    bias: float = 0.0  # the residual's latest level, which serves for as long as there is no reading

    def with_drift_as_at(self, time: float) -> "OutputMemory":
        if self.knowledge is None or not self.drifts or self.drifts[-1][0] <= time:
            return self
        drifts = [each for each in self.drifts if each[0] <= time]
        mean = unpacked(self.knowledge.mean).copy()
        mean[[DRIFT, TREND]] = drifts[-1][1] if drifts else 0.0, 0.0
        knowledge = self.knowledge.model_copy(update={"mean": packed(mean)})
        return self.model_copy(update={"knowledge": knowledge, "drifts": drifts})


class Memory(Record):
    model_config = _BASE64

    inputs: list[str] = []  # with `outputs`, the log's columns
    outputs: dict[str, OutputMemory] = {}
    stretches: bytes = b""
    visited: bytes = b""  # from the stretches up to `folded_until`
    terms: Terms | None = None  # of the outputs' knowledge
    has_new_model: bool = False  # that knowledge is of an earlier model's errors
    noise: dict[str, list[tuple[float, float]]] = {}  # by tag, of the last windows: fast noise, and all noise
    noise_time: float | None = None  # when the last full window was taken in
    since: float | None = None  # of the first stretch
    folded_until: float = -1e18
    logged_until: float = -1e18
    reviewed_until: float = -1e18
    reset_time: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_format_2(cls, stored: Any) -> Any:
        """Its log had no columns for the values entered. All its readings are read anew."""
        if not (isinstance(stored, dict) and stored.get("log")):
            return stored
        try:
            count = len(stored["inputs"])
            log = TypeAdapter(bytes, config=_BASE64).validate_strings(stored["log"], strict=True)
            table = unpacked(log).reshape(-1, 4 + count + 4 * len(stored["outputs"]))
        except (KeyError, TypeError):
            raise ValueError("the log of measurements is incomplete") from None
        return {**stored, "stretches": packed(np.hstack([table, np.full((len(table), count), np.nan)]))}

    def plant_log(self) -> PlantLog:
        log = PlantLog.empty(len(self.inputs), len(self.outputs))
        log.table = unpacked(self.stretches).reshape(-1, log.table.shape[1]).copy()
        return log

    def with_log(self, log: PlantLog) -> "Memory":
        since = float(log.start[0]) if self.since is None and len(log) else self.since
        return self.model_copy(update={"stretches": packed(log.table), "since": since})

    def visits(self) -> Visits:
        table = unpacked(self.visited).reshape(-1, len(self.inputs) + 1)
        return Visits(table[:, 1:], table[:, 0])

    def with_visits(self, visits: Visits) -> "Memory":
        return self.model_copy(update={"visited": packed(np.column_stack([visits.watched_s, visits.inputs]))})

    def fitted_to(self, config: Config, *, same_inputs: bool, same_model: bool) -> "Memory":
        """With the config's columns, less what a changed sensor or model has voided."""
        outputs, kept = {}, []
        for name, tag in config.outputs.items():
            known = self.outputs.get(name)
            if not same_inputs or known is None or known.sensor != sensor_of(tag):
                outputs[name] = OutputMemory(sensor=sensor_of(tag))
                continue
            kept.append(name)
            of_the_model = {"tuning": Tuning(), "tuned_at": -1e18, "mismatch": None, "bias": 0.0}
            outputs[name] = known if same_model else known.model_copy(update=of_the_model)
        columns = {"inputs": list(config.inputs), "outputs": outputs}
        if not same_inputs:
            return Memory(reset_time=self.reset_time, logged_until=self.logged_until).model_copy(
                update=columns
            )
        fitted = self.model_copy(update={**columns, "has_new_model": self.has_new_model or not same_model})
        if not self.stretches or (
            self.inputs == fitted.inputs and kept == list(self.outputs) == list(outputs)
        ):
            return fitted
        old, visits, order = self.plant_log(), self.visits(), list(map(self.inputs.index, config.inputs))
        log = PlantLog.empty(len(config.inputs), len(outputs), len(old))
        log.table[:, :4], log.inputs[:], log.entered[:] = (
            old.table[:, :4],
            old.inputs[:, order],
            old.entered[:, order],
        )
        for name in kept:
            log.outputs[:, list(outputs).index(name)] = old.outputs[:, list(self.outputs).index(name)]
        return fitted.with_log(log).with_visits(Visits(visits.inputs[:, order], visits.watched_s))


def packed(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def unpacked(values: bytes) -> Floats:
    return np.frombuffer(values, "<f8")


def sensor_of(tag: Tag) -> str:
    return f"{tag.source or None} {tag.scale} {tag.offset}"
