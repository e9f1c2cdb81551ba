"""Puts the track record into a cycle's advice, and notes what that advice claims."""

import math
from typing import Any, Literal

import numpy as np

from advisor.advice.checked.stage import Checked
from advisor.advice.records import Advice, Measured, Outcome, Reason, Tally, TrackRecord
from advisor.advice.state import State
from advisor.advice.track_record.baseline import Baseline
from advisor.advice.track_record.figures import CLEAR, Figure, figures_of
from advisor.advice.track_record.keep import latest_period
from advisor.advice.track_record.memory import MONEY, Period, Stop, Track, Trial
from advisor.advice.track_record.periods import period_s
from advisor.advice.track_record.way_back import blamed_on_the_move
from advisor.advice.wording import duration, listed, utc

_SHORT_BY = 0.25  # chosen: a move may fall short by this share of its claim, as it may not quite have settled


def with_track_record(checked: Checked, advice: Advice, state: State) -> tuple[Advice, State]:
    if checked.seen.snapshot.offline or checked.seen.snapshot.is_past:
        return advice, state
    figures, track = figures_of(checked.plant), state.track
    # A move in hand is compared with the plant as it last was before any of it was entered.
    is_untouched = advice.move is not None and advice.move.state == "offered"
    has_settled = advice.outcome is not None and advice.outcome.ended == "judged"
    if is_untouched or has_settled:
        latest = latest_period(checked, state, track, checked.time - period_s(checked.plant.config) / 2)
        if advice.outcome and has_settled:
            doubted = _not_borne_out(checked, track, advice.outcome, latest)
            track = track.model_copy(update={"doubted_move": advice.outcome.move_id, "doubted": doubted})
        track = track.model_copy(update={"before_move": latest if is_untouched else None})
    update: dict[str, Any] = {
        "reasons": [blamed_on_the_move(checked, track, reason) for reason in advice.reasons],
        "track_record": _record(figures, track, period_s(checked.plant.config)),
        "outcome": _as_measured(figures, track, advice.outcome),
        "last_move": _as_measured(figures, track, advice.last_move),
    }
    if track.stop is not None:
        update["notes"] = [_not_earning(checked, track, track.stop), *advice.notes]
        update["health"] = "maintenance_required" if advice.health == "normal" else advice.health
    return advice.model_copy(update=update), state.model_copy(
        update={"track": _noted(figures, track, advice)}
    )


def _noted(figures: dict[str, Figure], track: Track, advice: Advice) -> Track:
    """While the advisor can claim nothing, its last claim stands."""
    rates = {name: rate for name, rate in {**advice.benefit, MONEY: advice.money_benefit}.items() if rate}
    claimed = {name: rate.realised for name, rate in rates.items()}
    hoped = {name: rate.realised + rate.left for name, rate in rates.items()}
    return track.model_copy(
        update={
            "claimed": claimed or track.claimed,
            "hoped": hoped or track.hoped,
            "trial": _with_tests_counted(figures, track, advice),
        }
    )


def _with_tests_counted(figures: dict[str, Figure], track: Track, advice: Advice) -> Trial:
    trial, move = track.trial, advice.move
    if move is None or move.purpose != "test":
        return trial.model_copy(update={"is_testing": False})
    if move.state != "offered":
        tests = trial.tests + (move.id != trial.last_test)
        return trial.model_copy(update={"is_testing": True, "tests": tests, "last_test": move.id})
    losses = {
        name: claim
        for name, claim in track.claimed.items()
        if name in figures and figures[name].better * claim < 0 and not trial.is_testing
    }
    return trial.model_copy(update={"before_tests": trial.before_tests if trial.is_testing else losses})


def _not_borne_out(checked: Checked, track: Track, outcome: Outcome, latest: Period | None) -> list[str]:
    """The figures whose claimed gain the meters show as a loss, or as clearly smaller."""
    claims = {**outcome.realised, MONEY: outcome.money and outcome.money.value}
    if track.before_move is None or latest is None:
        return []
    gains = Baseline(checked.plant, track.baseline, track.variances).gains([track.before_move, latest])
    doubted = []
    for name, figure in figures_of(checked.plant).items():
        if name in gains and (claim := figure.better * (claims.get(name) or 0.0)) > 0:
            change, error = gains[name].weighted(figure.better * np.array([-1.0, 1.0]))
            if change <= max((1 - _SHORT_BY) * claim - CLEAR * error, 0.0):
                doubted.append(name)
    return doubted


def _as_measured(figures: dict[str, Figure], track: Track, outcome: Outcome | None) -> Outcome | None:
    doubted = [name for name in track.doubted if name in figures]
    if outcome is None or outcome.move_id != track.doubted_move or not doubted:
        return outcome
    titles = listed([figures[name].title for name in doubted])
    message = (
        f"The {'test' if outcome.purpose == 'test' else 'move'} has settled, but the meters do not bear "
    )
    return outcome.model_copy(
        update={
            "realised": {name: None if name in doubted else gain for name, gain in outcome.realised.items()},
            "uncertainty": {
                name: error for name, error in outcome.uncertainty.items() if name not in doubted
            },
            "money": None if MONEY in doubted else outcome.money,
            "message": f"{message}out a gain in {titles}." + " It made things worse." * outcome.lost,
        }
    )


def _record(figures: dict[str, Figure], track: Track, length_s: float) -> TrackRecord | None:
    if track.since is None:
        return None
    # The meters lag behind the setpoints, so about half a period of the present gain or loss has yet to show.
    measured = {
        name: _measured(figure, track.totals.get(name), track.claimed.get(name, 0.0) * length_s / 2 / 3600)
        for name, figure in figures.items()
    }
    name = next((name for name in figures if name in track.totals), next(iter(figures)))
    hours = track.totals.get(name, Tally()).hours
    return TrackRecord(
        **dict(measured[name]),
        objective=None if name == MONEY else name,
        since=utc(track.since),
        judged_s=round(hours * 3600, 3),
        message=_message(figures[name], measured[name], hours),
        money=measured.pop(MONEY, None),
        objectives=measured,
        periods=track.judged,
    )


def _measured(figure: Figure, tally: Tally | None, to_come: float) -> Measured:
    if tally is None:
        return Measured(unit=figure.unit)
    error = math.hypot(tally.error, to_come)
    verdict: Literal["gain", "loss"] = "gain" if figure.better * tally.gain > 0 else "loss"
    return Measured(
        measured=tally.gain / tally.hours,
        uncertainty=error / tally.hours,
        claimed=tally.claimed / tally.hours,
        verdict=verdict if abs(tally.gain) > CLEAR * error else "cannot_tell",
        unit=figure.unit,
    )


def _message(figure: Figure, mean: Measured, hours: float) -> str:
    if mean.measured is None:
        return f"The meters cannot tell: {figure.title} has not been measured both with and without advice."
    shown = f"{figure.title} {figure.change(mean.measured, mean.uncertainty)}, over {duration(hours * 3600)}"
    if mean.verdict == "cannot_tell":
        return f"The meters cannot yet tell a gain from a loss: {shown}."
    return f"The meters show a {mean.verdict}: {shown}."


def _not_earning(checked: Checked, track: Track, stop: Stop) -> Reason:
    config, figure = checked.plant.config, figures_of(checked.plant).get(stop.figure)
    meters = [config.title(name) for name in config.outputs if figure and name in figure.outputs]
    back = "the best operation that was measured" if track.best else "the operation before any advice"
    message = (
        f"{stop.finding} For now the advice only leads back to {back}, and keeps the limits. "
        f"Have the control engineer check {f'the meters of {listed(meters)}, ' * bool(meters)}"
        "that the plant settles within `window_s`, and whether the model needs retraining."
    )
    return Reason(
        code="not_earning", tag=stop.figure if stop.figure in config.objectives else None, message=message
    )
