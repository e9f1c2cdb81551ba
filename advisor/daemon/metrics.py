"""Prometheus metrics: counts of what happened, and gauges read from the daemon at each scrape."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from advisor import __version__
from advisor.advice import Advice, Choices
from advisor.advice.choices import TABLES, Action
from advisor.advice.records import Health, Status, Steps
from advisor.opcua.certificates import Validity

_ACTIONS = tuple(action.model_fields["kind"].default for action in get_args(Action))
_ENDINGS = ("judged", "lost", "declined", "withdrawn")
_STAGES = ("read", "advise", "record", "publish")
_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


@dataclass(frozen=True)
class Vitals:
    """The daemon at the moment of a scrape."""

    unit: str
    model_digest: str
    advice: Advice
    choices: Choices
    alive: bool
    plant_connected: bool
    store_writable: bool
    records_lost: Mapping[str, int]  # by kind
    reload_succeeded: bool
    cycles_missed: int
    store_damaged_at: float | None
    write_back_failures: int
    certificates: Mapping[str, Validity]
    servers_connected: Mapping[str, bool]


class Metrics:
    def __init__(self, vitals: Callable[[], Vitals]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()

        def counter(name: str, meaning: str, **labels: tuple[str, ...]) -> Counter:
            made = Counter(f"advisor_{name}", meaning, list(labels), registry=registry)
            for values in labels.values():
                for value in values:
                    made.labels(value)  # a series that starts at 0 shows its first increase
            return made

        self.actions = counter("actions", "Operator actions.", kind=_ACTIONS)
        self.deadlines_reached = counter("deadlines_reached", "Searches cut short by the deadline.")
        self._cycles = counter("cycles", "Cycles, by the status of their advice.", status=get_args(Status))
        self._failures = counter("cycle_failures", "Cycles that ended in an internal error, or hung.")
        self._evaluations = counter("evaluations", "Operating points evaluated by the optimiser.")
        self._outcomes = counter("outcomes", "Advised moves, once ended.", followed=("yes", "partly", "no"))
        self._moves = counter("moves", "Advised moves, by how they ended.", ended=_ENDINGS)
        self._cycle_seconds = Histogram(
            "advisor_cycle_duration_seconds", "Time to a cycle's advice.", buckets=_SECONDS, registry=registry
        )
        self._stage_seconds = Histogram(
            "advisor_stage_duration_seconds", "Time by stage.", ["stage"], buckets=_SECONDS, registry=registry
        )
        for stage in _STAGES:
            self._stage_seconds.labels(stage)
        self._last_good = Gauge(
            "advisor_last_good_cycle_timestamp_seconds",
            "When a cycle last gave advice; 0 if none has since the start.",
            registry=registry,
        )
        registry.register(_Gauges(vitals))
        ProcessCollector(namespace="advisor", registry=registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def timed(self, stage: str) -> AbstractContextManager[object]:
        return self._stage_seconds.labels(stage).time()

    def count_cycle(self, advice: Advice, seconds: float) -> None:
        self._cycles.labels(advice.status).inc()
        self._cycle_seconds.observe(seconds)
        self._evaluations.inc(advice.evaluations)
        if outcome := advice.outcome:
            self._outcomes.labels(outcome.followed).inc()
            self._moves.labels("lost" if outcome.lost else outcome.ended or "judged").inc()
        if advice.status != "withheld":
            self._last_good.set(time.time())

    def count_failure(self) -> None:
        self._cycles.labels("withheld").inc()
        self._failures.inc()


class _Gauges(Collector):
    """Made anew at each scrape, so a withheld value or a removed tag leaves no stale series."""

    def __init__(self, vitals: Callable[[], Vitals]) -> None:
        self._vitals = vitals

    def collect(self) -> Iterator[Metric]:
        vitals = self._vitals()
        yield from _of_daemon(vitals)
        yield from _of_advice(vitals.advice)
        yield from _of_plan(vitals.advice)
        yield from _of_conditions(vitals.advice, vitals.choices)
        yield from _of_benefit(vitals.advice)
        yield from _of_track_record(vitals.advice)
        yield from _of_model(vitals.advice)


def _of_daemon(vitals: Vitals) -> Iterator[Metric]:
    build = GaugeMetricFamily("advisor_build_info", "Always 1.", labels=["version", "unit", "model"])
    build.add_metric([__version__, vitals.unit, vitals.model_digest[:12]], 1)
    yield build
    yield _gauge("alive", "1 while cycles complete.", vitals.alive)
    yield _gauge("plant_connected", "1 while there is a session with the plant.", vitals.plant_connected)
    yield _gauge("store_writable", "0 while the state file cannot be written.", vitals.store_writable)
    lost = CounterMetricFamily("advisor_records_lost", "Records lost in a disk outage.", labels=["kind"])
    for kind in ("cycle", "action"):
        lost.add_metric([kind], vitals.records_lost.get(kind, 0))
    yield lost
    yield _gauge("last_reload_successful", "0 if the last reload was refused.", vitals.reload_succeeded)
    if vitals.store_damaged_at is not None:
        yield _gauge("store_damaged_timestamp_seconds", "When state was set aside.", vitals.store_damaged_at)
    yield _gauges(
        "server_connected", "1 while there is a session with it.", "server", vitals.servers_connected
    )
    ends = {label: each.end.timestamp() for label, each in vitals.certificates.items()}
    yield _gauges("certificate_expiry_timestamp_seconds", "When each expires.", "certificate", ends)
    due = {label: each.renew_from.timestamp() for label, each in vitals.certificates.items()}
    yield _gauges(
        "certificate_renewal_timestamp_seconds", "When each is due for renewal.", "certificate", due
    )
    yield CounterMetricFamily(
        "advisor_cycles_missed", "Cycles that were due and not run.", vitals.cycles_missed
    )
    yield CounterMetricFamily(
        "advisor_write_back_failures", "Failed write-backs.", vitals.write_back_failures
    )


def _of_advice(advice: Advice) -> Iterator[Metric]:
    yield _gauge("advice_valid", "1 while there is advice to follow.", advice.status != "withheld")
    yield _gauge("front_size", "Points on the published front.", len(advice.front))
    codes = dict.fromkeys((reason.code for reason in advice.reasons), 1)
    yield _gauges("withheld", "1 for each reason why advice is withheld now.", "code", codes)
    states = {state: state == advice.health for state in get_args(Health)}
    yield _gauges("health", "1 for the present NAMUR NE 107 state.", "state", states)
    yield _steps("setpoint", advice.setpoints)
    yield _steps("objective", advice.objectives)
    yield _steps("constraint", advice.constraints)
    binding = {name: constraint.binding for name, constraint in advice.constraints.items()}
    yield _gauges("constraint_binding", "1 if the constraint binds at the target.", "name", binding)
    present = advice.move.state if advice.move else None
    stages = {state: state == present for state in ("offered", "entering", "settling")}
    yield _gauges("move", "1 for the state of the present move.", "state", stages)


def _of_plan(advice: Advice) -> Iterator[Metric]:
    plan = [] if advice.status == "withheld" else advice.plan
    yield _gauge("planned_moves", "Moves expected after the present one.", len(plan))
    soonest = {name: move for move in reversed(plan) for name in move.setpoints}
    values = {name: move.setpoints[name] for name, move in soonest.items()}
    yield _gauges("planned_setpoint", "A setpoint's next value in the plan.", "name", values)
    times = {name: move.time.timestamp() for name, move in soonest.items()}
    yield _gauges("planned_timestamp_seconds", "When that is expected.", "name", times)


def _of_conditions(advice: Advice, choices: Choices) -> Iterator[Metric]:
    counts = {kind: len(getattr(choices, table)) for kind, table in TABLES.items()}
    counts |= {"lock": len(choices.locked), "pause": choices.pause is not None}
    counts["no_tests"] = choices.no_tests is not None
    yield _gauges("orders", "Operators' orders in force.", "kind", counts)
    limits = {name: {"min": each.min, "max": each.max} for name, each in advice.constraints.items()}
    yield _table("constraint_limit", "Each limit in force.", "side", limits)
    yield _gauges(
        "price", "Each price in force.", "name", {name: at.value for name, at in advice.prices.items()}
    )
    is_open = {name: balance.open for name, balance in advice.balances.items()}
    yield _gauges("balance_open", "1 if the instruments of a balance do not add up.", "name", is_open)


def _of_benefit(advice: Advice) -> Iterator[Metric]:
    rates = {name: dict(rate) for name, rate in advice.benefit.items()}
    yield _table("benefit", "Each objective's gain: realised, its uncertainty, and left.", "part", rates)
    yield _gauges("money_benefit", "The same in money an hour.", "part", dict(advice.money_benefit or ()))
    money = _points(advice.money or Steps())
    yield _gauges("money", "Money an hour now, after the next step and at the target.", "point", money)


def _of_track_record(advice: Advice) -> Iterator[Metric]:
    record, parts = advice.track_record, {"measured", "uncertainty", "claimed"}
    means = (
        {name: each.model_dump(include=parts) for name, each in record.objectives.items()} if record else {}
    )
    yield _table("track_record", "Each objective's mean gain since advice was first followed.", "part", means)
    money = record.money.model_dump(include=parts) if record and record.money else {}
    yield _gauges("money_track_record", "The same in money an hour.", "part", money)
    is_stopped = any(note.code == "not_earning" for note in advice.notes)
    yield _gauge(
        "not_earning", "1 while advice for gain has stopped, as the meters contradict it.", is_stopped
    )


def _of_model(advice: Advice) -> Iterator[Metric]:
    good = {name: tag.quality == "good" for name, tag in advice.tags.items()}
    yield _gauges("tag_good", "1 if the tag passes every check.", "tag", good)
    residuals = {name: output.residual for name, output in advice.outputs.items()}
    yield _gauges("output_residual", "Measured less corrected prediction.", "name", residuals)
    biases = {name: output.bias for name, output in advice.outputs.items()}
    yield _gauges("output_bias", "Correction added to the model's output.", "name", biases)
    yield _gauge("retraining_due", "1 if the model should be retrained.", advice.retraining_due)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"advisor_{name}", meaning, value=float(value))


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"advisor_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], float(value))
    return family


def _steps(kind: str, table: Mapping[str, Steps]) -> Metric:
    meaning = f"Each {kind} now, after the next step and at the target, in engineering units."
    return _table(kind, meaning, "point", {name: _points(steps) for name, steps in table.items()})


def _points(steps: Steps) -> dict[str, float | None]:
    return {"current": steps.current, "next": steps.next, "target": steps.target}


def _table(metric: str, meaning: str, label: str, rows: Mapping[str, Mapping[str, float | None]]) -> Metric:
    family = GaugeMetricFamily(f"advisor_{metric}", meaning, labels=["name", label])
    for name, row in rows.items():
        for key, value in row.items():
            if value is not None:
                family.add_metric([name, key], value)
    return family
