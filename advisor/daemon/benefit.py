"""What the advice earned: sums over time, as they are stored and as they are reported.

A cycle's rates hold until the next cycle, or until its advice expires. That span is stored as amounts (each
rate times its hours), and added to the sums of its clock hour. A report takes whole hours from those sums,
and the hours at its two ends from the spans. What the meters show is stored likewise, once it is judged.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime

from advisor.advice import Advice
from advisor.advice.records import JudgedPeriod, Outcome, Tally
from advisor.config import Config
from advisor.daemon.schema import Statement
from advisor.daemon.store import Store
from advisor.web.reports import Benefit, Earned, MoveCounts, Period

HOUR_S = 3600
_HOURLY_UP_TO = 72  # hours. A longer period is divided into days
_MOST_PARTS = 400
_NOT_TAKEN_UP = {"move_too_old", "setpoint_moved"}  # withdrawn since operators waited, or chose otherwise
_ADD = "INSERT INTO hours VALUES (?, ?, ?) ON CONFLICT (hour, name) DO UPDATE SET amount = amount + ?3"

# By name: "status/move", "withheld/CODE", "moves/yes", "money/realised", "objective/NAME/left" and the like.
Amounts = defaultdict[str, float]


def benefit_statements(previous: Advice | None, advice: Advice) -> Iterator[Statement]:
    """Counts the time for which `previous` stood, now that `advice` replaces it, and any outcome."""
    now = advice.time.timestamp()
    if previous is not None:
        end = min(now, previous.valid_until.timestamp())
        yield from _hour_by_hour(previous.time.timestamp(), end, dict(_rates(previous)))
    for period in advice.track_record.periods if advice.track_record else ():
        yield from _hour_by_hour(period.start.timestamp(), period.end.timestamp(), _measured_rates(period))
    if outcome := advice.outcome:
        yield from _added(now, 0.0, {f"moves/{name}": 1.0 for name in _counted_as(outcome)})


def report(store: Store, config: Config, start: datetime, end: datetime) -> Benefit:
    since, until = start.timestamp(), end.timestamp()
    first, last = math.floor(since / HOUR_S), math.ceil(until / HOUR_S)
    step = 1 if last - first <= _HOURLY_UP_TO + 1 else 24 * math.ceil((last - first) / 24 / _MOST_PARTS)
    parts: list[Amounts] = [defaultdict(float) for _ in range(first, last, step)]
    whole = range(math.ceil(since / HOUR_S), math.floor(until / HOUR_S))
    sums = "SELECT (hour - ?) / ?, name, total(amount) FROM hours WHERE hour >= ? AND hour < ? GROUP BY 1, 2"
    for part, name, amount in store.query(sums, first, step, whole.start, whole.stop, since_format=2):
        parts[part][name] += amount
    is_exact = True
    for hour in {hour for hour in (first, last - 1) if first <= hour < last and hour not in whole}:
        amounts, has_spans = _part_of_hour(store, hour, since, until)
        _add(parts[(hour - first) // step], amounts)
        is_exact &= has_spans
    total: Amounts = defaultdict(float)
    for amounts in parts:
        _add(total, amounts)
    edges = [since, *(hour * HOUR_S for hour in range(first + step, last, step)), until]
    periods = [_period(config, part, edges[at], edges[at + 1]) for at, part in enumerate(parts)]
    return Benefit(**dict(_period(config, total, since, until)), exact=is_exact, parts=periods)


def _rates(advice: Advice) -> Iterator[tuple[str, float]]:
    yield f"status/{advice.status}", 1.0
    if advice.status == "withheld" and advice.reasons:
        yield f"withheld/{advice.reasons[0].code}", 1.0  # the first alone, so that the times add up
    gains = {f"objective/{name}": rate for name, rate in advice.benefit.items()}
    for prefix, rate in {**gains, "money": advice.money_benefit}.items():
        if rate is not None and math.isfinite(rate.realised + rate.uncertainty + rate.left):
            yield f"{prefix}/covered", 1.0
            yield from ((f"{prefix}/{name}", value) for name, value in rate)


def _measured_rates(period: JudgedPeriod) -> dict[str, float]:
    tallies = {f"objective/{name}": tally for name, tally in period.objectives.items()}
    return {
        f"{prefix}/measured/{name}": amount / tally.hours
        for prefix, tally in {**tallies, "money": period.money}.items()
        if tally and tally.hours
        for name, amount in tally
    }


def _counted_as(outcome: Outcome) -> Iterator[str]:
    yield outcome.followed
    if outcome.ended == "declined":
        yield "declined"
    is_operators_doing = outcome.cause is not None and outcome.cause.code in _NOT_TAKEN_UP
    if outcome.ended == "withdrawn" and outcome.followed != "yes" and not is_operators_doing:
        yield "withdrawn"


def _hour_by_hour(start: float, end: float, rates: Mapping[str, float]) -> Iterator[Statement]:
    while rates and start < end:
        stop = min(end, (start // HOUR_S + 1) * HOUR_S)
        hours = (stop - start) / HOUR_S
        yield from _added(start, stop - start, {name: rate * hours for name, rate in rates.items()})
        start = stop


def _added(time: float, seconds: float, amounts: Mapping[str, float]) -> Iterator[Statement]:
    yield "INSERT INTO spans VALUES (?, ?, ?)", (time, seconds, json.dumps(amounts, separators=(",", ":")))
    for name, amount in amounts.items():
        yield _ADD, (int(time // HOUR_S), name, amount)


def _part_of_hour(store: Store, hour: int, since: float, until: float) -> tuple[Amounts, bool]:
    """What falls in the period, and whether that is exact. An hour without its spans is taken as even."""
    begins, ends = hour * HOUR_S, (hour + 1) * HOUR_S
    # The sums are read first, so that a cycle written between the two reads cannot look like lost spans.
    sums = dict(store.query("SELECT name, amount FROM hours WHERE hour = ?", hour, since_format=2))
    spans = "SELECT time, seconds, json FROM spans WHERE time >= ? AND time < ?"
    amounts: Amounts = defaultdict(float)
    kept_s = 0.0
    for time, seconds, text in store.query(spans, begins, ends, since_format=2):
        with suppress(ValueError, TypeError, AttributeError):  # a spoilt row counts as gone
            inside_s = max(min(time + seconds, until) - max(time, since), 0.0)
            span = json.loads(text)
            _add(amounts, span, inside_s / seconds if seconds else float(since <= time < until))
            kept_s += seconds if _under("status", span) else 0.0
    if kept_s >= HOUR_S * sum(_under("status", sums).values()) - 1e-3:
        return amounts, True
    amounts.clear()
    _add(amounts, sums, (min(ends, until) - max(begins, since)) / HOUR_S)
    return amounts, False


def _add(total: Amounts, amounts: Mapping[str, float], share: float = 1.0) -> None:
    if share:
        for name, amount in amounts.items():
            total[name] += share * amount


def _under(prefix: str, amounts: Mapping[str, float]) -> dict[str, float]:
    return {name.partition("/")[2]: at for name, at in amounts.items() if name.startswith(f"{prefix}/")}


def _period(config: Config, amounts: Amounts, since: float, until: float) -> Period:
    status, withheld = _under("status", amounts), _under("withheld", amounts)
    yes, partly, no, declined, withdrawn = (
        round(amounts[f"moves/{name}"]) for name in ("yes", "partly", "no", "declined", "withdrawn")
    )
    total, period_s = yes + partly + no, until - since
    return Period(
        start=datetime.fromtimestamp(since, UTC),
        end=datetime.fromtimestamp(until, UTC),
        objectives={
            name: _earned(amounts, f"objective/{name}", objective.unit, period_s)
            for name, objective in config.objectives.items()
        },
        money=config.money and _earned(amounts, "money", config.money.unit, period_s),
        moves=MoveCounts(
            total=total,
            followed=yes,
            partly=partly,
            declined=declined,
            share_followed=yes / (total - withdrawn) if total > withdrawn else None,
            withdrawn=withdrawn,
        ),
        advised_s=_seconds(status.get("move", 0.0) + status.get("stay", 0.0)),
        withheld_s={code: _seconds(hours) for code, hours in sorted(withheld.items(), key=lambda at: -at[1])},
        unrecorded_s=max(_seconds(period_s / HOUR_S - sum(status.values())), 0.0),
    )


def _earned(amounts: Amounts, prefix: str, unit: str, period_s: float) -> Earned:
    hours = amounts[f"{prefix}/covered"]
    # Errors persist from cycle to cycle, so they add up like the gains, and do not average away.
    totals = {name: amounts[f"{prefix}/{name}"] for name in ("realised", "uncertainty", "left")}
    tally = Tally(**{name: amounts[f"{prefix}/measured/{name}"] for name in Tally.model_fields})
    measured = {"measured": tally.gain, "measured_uncertainty": tally.error} if tally.hours else {}
    is_hourly = unit.endswith("/h") or prefix == "money"
    return Earned(
        unit=unit,
        total_unit=unit.removesuffix("/h") if is_hourly else f"{unit} h".strip(),
        coverage=min(hours * HOUR_S / period_s, 1.0) if period_s else 0.0,
        **{name: total / hours if hours else None for name, total in totals.items()},
        measured_coverage=min(tally.hours * HOUR_S / period_s, 1.0) if period_s else 0.0,
        **{name: total / tally.hours for name, total in measured.items()},
        **{f"{name}_total": total for name, total in (totals | measured).items()},
    )


def _seconds(hours: float) -> float:
    return round(hours * HOUR_S, 3)
