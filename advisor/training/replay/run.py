"""Runs the daemon's core over a history, on the history's own clock."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from advisor.advice import Advice
from advisor.advice.records import ModelVerdict, Reason
from advisor.config import Config
from advisor.config.tuning import Schedule
from advisor.model.arrays import Floats
from advisor.model.surrogate import Surrogate
from advisor.spreadsheet import inert
from advisor.training.exports.history import History
from advisor.unit import Advisor

_LARGEST_SWARM, _MOST_PATIENCE = 400, 2  # a replay shows no front, and these find the target
_LONGEST_INTERVAL_S = 7 * 86400.0
_OF_STEPS = ("current", "next", "target")
_OF_OUTPUTS = ("measured", "predicted", "bias")


class PastAdvisor(Advisor):
    """For a history, whose operators never saw the advice."""

    _is_past = True


@dataclass(frozen=True)
class Replay:
    """One entry for each cycle. Whole Advice records would take too much memory for a long history."""

    history: History
    config: Config
    positions: Floats  # the time, or else the row number
    spans: Floats  # for how long its advice stood
    statuses: list[str]
    reasons: list[Sequence[Reason]]  # why it was withheld
    purposes: list[str]  # of the move on offer; empty if there is none
    numbers: dict[str, Floats]  # by the CSV's column
    notes: list[str]
    verdict: ModelVerdict | None

    @property
    def causes(self) -> list[str]:
        """The code of each cycle's first reason."""
        return [reasons[0].code if reasons else "" for reasons in self.reasons]

    def summary(self) -> dict[str, Any]:
        whole = self.positions[-1] + self.spans[-1] - self.positions[0]
        shares, causes = dict.fromkeys(("move", "stay", "withheld"), 0.0), defaultdict[str, float](float)
        purposes = defaultdict[str, float](float)
        for status, cause, purpose, share in zip(
            self.statuses, self.causes, self.purposes, (self.spans / whole).tolist(), strict=True
        ):
            shares[status] += share
            if purpose:
                purposes[purpose] += share
            if status == "withheld":
                causes[cause] += share
        if (uncovered := 1 - sum(shares.values())) > 1e-6:
            shares["withheld"] += uncovered
            causes["no_data"] += uncovered
        return {
            "cycles": len(self.statuses),
            "verdict": self.verdict and self.verdict.model_dump(),
            "time_share": shares,
            "move_by_purpose": dict(sorted(purposes.items())),
            "withheld_by_cause": dict(sorted(causes.items(), key=lambda cause: -cause[1])),
            "predicted_gain": self._gains(),
            "model_error": self._errors(),
            "notes": self.notes,
        }

    def change(self, objective: str) -> Floats:
        """Predicted, from the present to the target; 0 where the advice is to stay, or to test."""
        current, target = (self.numbers[f"objectives.{objective}.{part}"] for part in ("current", "target"))
        is_no_gain = (np.array(self.statuses) == "stay") | (np.array(self.purposes) == "test")
        return np.where(is_no_gain, 0.0, target - current)

    def errors(self, output: str) -> tuple[Floats, Floats]:
        """Measured less predicted: by the model alone, and with the correction of the cycle before."""
        measured, predicted, bias = (self.numbers[f"outputs.{output}.{part}"] for part in _OF_OUTPUTS)
        alone = measured - predicted + bias
        return alone, alone - np.concatenate([[0.0], bias[:-1]])

    def csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        heading, when = self._when()
        writer.writerow([heading, "status", "reason", *self.numbers, "message", "reasons", "purpose"])
        table = np.column_stack(list(self.numbers.values()))
        for moment, status, cause, row, reasons, purpose in zip(
            when, self.statuses, self.causes, table, self.reasons, self.purposes, strict=True
        ):
            cells = ("" if np.isnan(value) else f"{value:.7g}" for value in row)
            codes = " ".join(reason.code + f":{reason.tag}" * bool(reason.tag) for reason in reasons)
            message = " ".join(reason.message for reason in reasons)
            writer.writerow([moment, status, cause, *cells, inert(message), codes, purpose])
        return text.getvalue()

    def _when(self) -> tuple[str, list[str]]:
        if self.history.times is None:
            return "row", [f"{row + 1:.0f}" for row in self.positions]
        if not self.history.dated:
            return "time_s", [f"{seconds:.12g}" for seconds in self.positions]
        moments = self.positions.round().astype("datetime64[s]")
        return "time", np.datetime_as_string(
            moments, timezone="UTC" if self.history.zoned else "naive"
        ).tolist()

    def _gains(self) -> dict[str, dict[str, Any]]:
        gains = {}
        for name, objective in self.config.objectives.items():
            change, current = self.change(name), self.numbers[f"objectives.{name}.current"]
            if (stood := ~np.isnan(change + current)).any():
                gains[name] = {
                    "current": float(np.average(current[stood], weights=self.spans[stood])),
                    "change": float(np.average(change[stood], weights=self.spans[stood])),
                    "goal": "minimize" if objective.sign > 0 else "maximize",
                    "unit": objective.unit,
                }
        return gains

    def _errors(self) -> dict[str, dict[str, Any]]:
        errors = {}
        for name, output in self.config.outputs.items():
            alone, corrected = self.errors(name)
            if not np.isnan(alone).all():
                rmse, corrected_rmse = np.sqrt(np.nanmean(np.square([alone, corrected]), axis=1)).tolist()
                errors[name] = {"rmse": rmse, "corrected_rmse": corrected_rmse, "unit": output.unit}
        return errors


def paced(config: Config, history: History, interval_s: float | None) -> tuple[Config, list[str]]:
    """The config, with its cycle and steady-state window fitted to the spacing of the rows."""
    period, steady, notes = history.period, config.steady_state, []
    wanted = interval_s or config.schedule.interval_s
    schedule = Schedule(interval_s=min(max(wanted, period or 0.0), _LONGEST_INTERVAL_S))
    if schedule.interval_s > wanted:
        notes.append(f"The rows are {period:g} s apart, so there is one cycle for each.")
    if steady.window_s and (period is None or period > steady.window_s / 2):
        steady = steady.model_copy(update={"window_s": 0.0})
        if period is not None:
            notes.append("The rows are too far apart to test for steadiness, so each is taken as steady.")
    size, patience = config.optimizer.swarm_size, min(config.optimizer.patience, _MOST_PATIENCE)
    search = config.optimizer.model_copy(
        update={"swarm_size": size and min(size, _LARGEST_SWARM), "patience": patience}
    )
    return config.model_copy(
        update={"schedule": schedule, "steady_state": steady, "optimizer": search}
    ), notes


def run_replay(
    config: Config, history: History, interval_s: float | None, on_progress: Callable[[float], None]
) -> Replay:
    config, notes = paced(config, history, interval_s)
    unit = PastAdvisor(config)
    interval_s, rows = config.schedule.interval_s, np.arange(len(history.values), dtype=float)
    times = rows * interval_s if history.times is None else history.times
    due = _cycle_rows(times, interval_s, history.period or interval_s)
    statuses: list[str] = []
    reasons, numbers = list[Sequence[Reason]](), []
    purposes, impossible, fed = list[str](), defaultdict[str | None, list[str]](list), 0
    for row in due:
        for at in range(fed, row + 1):
            values = dict(zip(history.names, history.values[at].tolist(), strict=True))
            unit.observe(float(times[at]), values)
        fed = row + 1
        advice = unit.advise(float(times[row]))
        statuses.append(advice.status)
        reasons.append(advice.reasons)
        purposes.append(advice.move.purpose if advice.move and advice.status == "move" else "")
        for note in advice.notes:
            if note.code == "impossible_prediction":
                impossible[note.tag].append(note.message)
        cells = _cells(advice, values)
        numbers.append(np.array(list(cells.values()), dtype=float))
        on_progress(len(statuses) / len(due))
    positions, spans = rows, np.ones(len(rows))
    if history.times is not None:
        positions = times[due]
        spans = np.minimum(np.diff(positions, append=positions[-1] + interval_s), config.schedule.valid_for)
    if absent := [name for name in config.outputs if name in config.tags and name not in history.names]:
        notes.append(f"The data lacks {', '.join(absent)}, so the model is not corrected there.")
    if unwired := [name for name in history.names if name not in config.tags]:
        notes.append(
            f"With no `node`, {', '.join(unwired)} would not be corrected on the plant, nor is here."
        )
    if gap := _note_on_gap(history):
        notes.append(gap)
    card = Surrogate(config).card
    notes = [
        *history.notes,
        *notes,
        *(f"In {len(each):,} of the cycles, such as the first: {each[0]}" for each in impossible.values()),
        *(caveat.message for caveat in (card.caveats if card else [])),
    ]
    columns = dict(zip(cells, np.array(numbers).T, strict=True))
    return Replay(
        history, config, positions, spans, statuses, reasons, purposes, columns, notes, advice.model_verdict
    )


def _note_on_gap(history: History) -> str | None:
    """One stray timestamp makes nearly all of the time `no_data`."""
    times = history.times
    if times is None or len(times) < 3 or np.diff(times).max() < np.ptp(times) / 2:
        return None
    ends = times[np.diff(times).argmax() :][:2]
    first, last = ends.round().astype("datetime64[s]") if history.dated else (f"{end:.12g} s" for end in ends)
    return (
        f"There are no rows from {first} to {last}, which is most of the time. Is one of those times wrong?"
    )


def _cycle_rows(times: Floats, interval_s: float, period: float) -> list[int]:
    """The first row of each interval. One that is stamped a moment early counts as on time."""
    slots = np.floor((times - times[0] + 0.1 * min(period, interval_s)) / interval_s)
    return np.flatnonzero(np.diff(slots, prepend=-1)).tolist()


def _cells(advice: Advice, values: dict[str, float]) -> dict[str, float | None]:
    cells = {
        f"{group}.{name}.{part}": getattr(steps, part)
        for group in ("setpoints", "objectives", "constraints")
        for name, steps in getattr(advice, group).items()
        for part in _OF_STEPS
    }
    for name, output in advice.outputs.items():
        # With no residual, the reading could not be set against the model.
        measured = output.measured if output.residual is not None else None
        if output.correction == "unmeasured" and advice.status != "withheld":
            measured = values.get(name)
        parts = zip(_OF_OUTPUTS, (measured, output.predicted, output.bias), strict=True)
        cells.update({f"outputs.{name}.{part}": value for part, value in parts})
    return cells
