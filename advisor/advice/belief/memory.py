"""What the belief keeps from one cycle to the next, and across a restart."""

import numpy as np
from pydantic import ConfigDict

from advisor.advice.belief.log import PlantLog
from advisor.advice.records import Record
from advisor.config import Config
from advisor.config.tags import Tag


class Tuning(Record):
    """An output's fitted settings, each as the logarithm of its ratio to the prior's."""

    size: float = 0.0
    bends: float = 0.0  # on top of `size`
    noise: float = 0.0
    drift: float = 0.0
    lag: float = 0.0
    unsettled: float = 0.0


class OutputMemory(Record):
    sensor: str
    tuning: Tuning = Tuning()
    jumps: list[tuple[float, float]] = []  # time and size of the steps in its level that no input explains
    doubted_from: float | None = None  # a lone surprising reading, which the next will confirm or refute
    mismatch: float | None = None  # the gap that stops the advice, until a reading agrees
    result: float | None = None  # an analyser's latest, so that each is taken in once
    result_time: float | None = None
    result_interval_s: float = 0.0
    bias: float = 0.0  # the residual's latest level, which serves for as long as the log has no reading


class Memory(Record):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    inputs: list[str] = []  # with `outputs`, the log's columns
    outputs: dict[str, OutputMemory] = {}
    log: bytes = b""
    noise: dict[str, list[tuple[float, float]]] = {}  # by tag, of the last windows: fast noise, and all noise
    noise_time: float | None = None  # when the last full window was taken in
    logged_until: float = -1e18
    reviewed_until: float = -1e18
    tuned: int = 0  # the output whose settings are next to be fitted
    reset_time: float = 0.0

    def plant_log(self) -> PlantLog:
        log = PlantLog.empty(len(self.inputs), len(self.outputs))
        log.table = np.frombuffer(self.log, "<f8").reshape(-1, log.table.shape[1]).copy()
        return log

    def with_log(self, log: PlantLog) -> "Memory":
        return self.model_copy(update={"log": log.table.astype("<f8").tobytes()})

    def shifted(self, seconds: float) -> "Memory":
        log = self.plant_log()
        log.shift(seconds)
        outputs = {
            name: known.model_copy(
                update={
                    "jumps": [(time + seconds, size) for time, size in known.jumps],
                    "doubted_from": None,
                    "result_time": None,
                }
            )
            for name, known in self.outputs.items()
        }
        times = {key: getattr(self, key) + seconds for key in ("logged_until", "reviewed_until")}
        return self.with_log(log).model_copy(update={"outputs": outputs, **times})

    def fitted_to(self, config: Config, *, same_inputs: bool, same_model: bool) -> "Memory":
        """With the config's columns, less what a changed sensor or model has voided."""
        outputs, kept = {}, []
        for name, tag in config.outputs.items():
            known = self.outputs.get(name)
            if not same_inputs or known is None or known.sensor != sensor_of(tag):
                outputs[name] = OutputMemory(sensor=sensor_of(tag))
                continue
            kept.append(name)
            of_the_model = {"tuning": Tuning(lag=known.tuning.lag), "mismatch": None, "bias": 0.0}
            outputs[name] = known if same_model else known.model_copy(update=of_the_model)
        fitted = self.model_copy(update={"inputs": list(config.inputs), "outputs": outputs})
        if not (same_inputs and self.log):
            return fitted.model_copy(update={"log": b"", "noise": self.noise if same_inputs else {}})
        if self.inputs == fitted.inputs and kept == list(self.outputs) == list(outputs):
            return fitted
        old = self.plant_log()
        log = PlantLog.empty(len(config.inputs), len(outputs), len(old))
        log.table[:, :4] = old.table[:, :4]
        log.inputs[:] = old.inputs[:, [self.inputs.index(name) for name in config.inputs]]
        for name in kept:
            log.outputs[:, list(outputs).index(name)] = old.outputs[:, list(self.outputs).index(name)]
        return fitted.with_log(log)


def sensor_of(tag: Tag) -> str:
    return f"{tag.source or None} {tag.scale} {tag.offset}"
