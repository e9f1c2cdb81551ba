"""One cycle's work on the track record, before the next move is chosen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from advisor.advice.belief.memory import sensor_of
from advisor.advice.checked.stage import Checked
from advisor.advice.records import JudgedPeriod, Tally
from advisor.advice.state import State
from advisor.advice.track_record.baseline import Baseline, Gains
from advisor.advice.track_record.figures import CLEAR, figures_of
from advisor.advice.track_record.memory import MONEY, UNADVISED, Best, Period, Stay, Track, Trial
from advisor.advice.track_record.periods import (
    columns_of,
    differ,
    joined,
    period_s,
    period_since,
    with_period,
    without_tags,
)
from advisor.advice.track_record.steps import doubt_after, unexplained_step
from advisor.advice.track_record.stopping import recent_with, with_stop_reviewed
from advisor.advice.track_record.way_back import after_mismatch
from advisor.advice.wording import utc
from advisor.model.plant import PlantModel

_SHORTEST = 0.25  # chosen: of a period. A shorter one is too noisy for the baseline
_WHOLE = 0.95  # of a period, since cycles do not fall exactly on its end


def keep_track(checked: Checked, state: State, claims: Callable[[], dict[str, float]]) -> State:
    """`state.baseline` is this cycle's, and `state.time` the last one's. `claims` gives the model's."""
    if checked.seen.snapshot.offline or checked.seen.snapshot.is_past:
        return state
    config, length_s = checked.plant.config, period_s(checked.plant.config)
    track = _fitted_to(checked.plant, state.track)
    offsets = {name: each.seen - each.value for name, each in state.baseline.items()}
    is_new_stay = differ(config, offsets, track.stay.offsets)
    if track.open and (is_new_stay or checked.time - track.open.start > 2 * length_s):
        track = _closed(checked, track, track.open)
    if is_new_stay:
        track = _in_new_stay(checked, track, offsets).model_copy(update={"claimed": claims()})
    if (new := latest_period(checked, state, track, state.time)) is not None:
        period = joined(track.open, new) if track.open else new
        is_whole = checked.time - period.start >= _WHOLE * length_s
        track = _closed(checked, track, period) if is_whole else track.model_copy(update={"open": period})
    track, retreat = after_mismatch(checked, track), None
    if track.stop is not None:
        back = track.best.offsets if track.best else {}
        retreat = {name: each.value + back.get(name, 0.0) for name, each in state.baseline.items()}
    return state.model_copy(update={"track": track, "retreat": retreat})


def latest_period(checked: Checked, state: State, track: Track, since: float) -> Period | None:
    """Of the samples after `since`, as a part of the present stay."""
    if (period := period_since(checked, since)) is None or track.stay.number == UNADVISED:
        return period
    unadvised = {name: each.value for name, each in state.baseline.items() if each.value != each.seen}
    return period.model_copy(
        update={"stay": track.stay.number, "unadvised": unadvised, "claimed": track.claimed}
    )


def _fitted_to(plant: PlantModel, track: Track) -> Track:
    """What one meter showed is no baseline for another. A new model gets a new trial."""
    config, update = plant.config, dict[str, Any](judged=[])
    sensors = {name: sensor_of(tag) for name, tag in (config.inputs | config.outputs).items()}
    if sensors != track.sensors:
        changed = {name for name, old in track.sensors.items() if old != sensors.get(name)}
        update |= {"sensors": sensors, "baseline": without_tags(track.baseline, changed)}
        update |= {"open": None, "recent": [], "before_move": None, "best": None}
    if plant.surrogate.identity != track.model:
        update |= {"model": plant.surrogate.identity, "variances": {}, "stop": None, "stops": 0, "recent": []}
        update["trial"] = Trial()
    return track.model_copy(update=update)


def _in_new_stay(checked: Checked, track: Track, offsets: dict[str, float]) -> Track:
    config = checked.plant.config
    is_advised, settled_at = differ(config, offsets, {}), checked.time + config.steady_state.window_s / 2
    stay = Stay(number=track.stays + 1, offsets=offsets) if is_advised else Stay()
    return track.model_copy(
        update={
            "stay": stay.model_copy(update={"settled_at": settled_at}),
            "stays": track.stays + 1,
            "since": checked.time if track.since is None else track.since,
        }
    )


def _closed(checked: Checked, track: Track, period: Period) -> Track:
    config, stay = checked.plant.config, track.stay
    is_settled = period.start + period.seconds / 2 >= stay.settled_at
    # An output that is far from the model may have a faulty meter.
    doubtful = {reason.tag for reason in checked.reasons if reason.code == "model_mismatch"}
    update: dict[str, Any] = {"open": None}
    if is_settled and not doubtful and period.seconds >= _SHORTEST * period_s(config):
        update["baseline"] = with_period(config, track.baseline, period)
    track = track.model_copy(update=update)
    if track.since is None:
        return track
    baseline, tallies, steps = Baseline(checked.plant, track.baseline, track.variances), {}, {}
    if period.stay == UNADVISED and is_settled:
        # The plant runs as it would with no advice, so the gain is nil.
        tallies, recent, gains = dict.fromkeys(track.totals, Tally(hours=period.seconds / 3600)), [], {}
    else:
        recent = recent_with(config, track.recent, period)
        gains, steps = baseline.gains(recent), dict(track.steps)
    for name, figure in figures_of(checked.plant).items():
        if name in gains and np.isfinite(gains[name].values[-1]):
            steps[name] = max(steps.get(name, 0.0), unexplained_step(config, gains[name], recent, stay, name))
            doubt = doubt_after(steps[name], gains[name], recent, name)
            if figure.outputs & doubtful:
                doubt = max(doubt, abs(gains[name].values[-1]) / CLEAR)
            tallies[name] = _tally(baseline, gains[name], period, name, track, doubt)
    track = _with_tallies(track.model_copy(update={"recent": recent, "steps": steps}), period, tallies)
    if is_settled and period.stay != UNADVISED:
        track = _with_best(checked.plant, track, period, tallies)
    track = with_stop_reviewed(checked, track, baseline, gains)
    return track.model_copy(update={"variances": baseline.variances})


def _tally(baseline: Baseline, gains: Gains, period: Period, name: str, track: Track, doubt: float) -> Tally:
    elapsed_s = period.seconds / 2 + 3600 * track.totals.get(name, Tally()).hours
    tally = baseline.tally(gains, -1, period, elapsed_s)
    return tally + Tally(
        claimed=period.claimed.get(name, 0.0) * tally.hours,
        lasting_error=doubt * tally.hours,
    )


def _with_tallies(track: Track, period: Period, tallies: dict[str, Tally]) -> Track:
    judged = JudgedPeriod(
        start=utc(period.start),
        end=utc(period.end),
        objectives={name: tally for name, tally in tallies.items() if name != MONEY},
        money=tallies.get(MONEY),
    )
    trial = track.trial
    if trial.since is None:
        trial = trial.model_copy(update={"since": period.start})
    if trial.is_testing:
        before = trial.before_tests
        lost = {
            name: each + Tally(gain=-before.get(name, 0.0) * each.hours) for name, each in tallies.items()
        }
        trial = trial.model_copy(update={"test_tallies": _sum(trial.test_tallies, lost)})
    return track.model_copy(
        update={"totals": _sum(track.totals, tallies), "judged": [*track.judged, judged], "trial": trial}
    )


def _with_best(plant: PlantModel, track: Track, period: Period, tallies: dict[str, Tally]) -> Track:
    """The present stay becomes the best if it has kept the limits, and its gain is surely the highest."""
    limited = plant.evaluate_tags(columns_of(plant.config, [period]), 1).constraints[0]
    is_past = bool(np.any((limited < plant.limit_low) | (limited > plant.limit_high)))
    stay = track.stay.model_copy(
        update={
            "tallies": _sum(track.stay.tallies, tallies),
            "kept_limits": track.stay.kept_limits and not is_past,
        }
    )
    best = None if track.best and track.best.stay == stay.number else track.best
    name, figure = next(iter(figures_of(plant).items()))
    if stay.kept_limits and (tally := stay.tallies.get(name)):
        sure_gain = (figure.better * tally.gain - CLEAR * tally.error) / tally.hours
        if sure_gain > (best.sure_gain if best else 0.0):
            best = Best(stay=stay.number, offsets=stay.offsets, sure_gain=sure_gain)
    return track.model_copy(update={"stay": stay, "best": best})


def _sum(totals: dict[str, Tally], more: dict[str, Tally]) -> dict[str, Tally]:
    return totals | {name: totals.get(name, Tally()) + tally for name, tally in more.items()}
