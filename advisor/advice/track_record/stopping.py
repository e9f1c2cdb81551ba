"""When advice for gain stops as `not_earning`, and when it resumes."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.checked.stage import Checked
from advisor.advice.track_record.baseline import Baseline, Gains
from advisor.advice.track_record.figures import CLEAR, Figure, figures_of
from advisor.advice.track_record.memory import MONEY, Period, Stop, Track, Trial
from advisor.advice.track_record.periods import period_s
from advisor.config import Config
from advisor.model.arrays import Floats

# By the periods looked back over: the standard errors by which the meters must fall short of the claim, and
# of the baseline. Tuned on the closed-loop benchmark. They are high, as each period asks the question anew.
_LOOKS = {2: (7.0, 4.0), 4: (4.0, 2.0), 16: (3.0, 0.5)}
_MOST_RECENT = 32  # periods are short while a move is being entered
_NEAR = 0.25  # chosen: to the best operation, as a share of its distance from the unadvised one
_LEFT_OF_LOSS = 0.25  # chosen: if a newer baseline leaves less of it, the loss was the plant's own
_FEWEST_TESTS = 6  # chosen: any first tests may lose
_TESTS_LOST = 4.0  # chosen: standard errors
_PAYBACK = 4.0  # chosen: tests must be earned back within this many times the length of the trial
_REST = 4.0  # chosen: a stop lasts this many times the trial that it ends, and so again each time
_TRIAL = (4, 64)  # chosen: the fewest and the most periods that count toward that
_LONGEST_REST_S = 30 * 86400.0


def recent_with(config: Config, recent: list[Period], period: Period) -> list[Period]:
    return _latest([*recent, period][-_MOST_RECENT:], max(_LOOKS) * period_s(config))


def with_stop_reviewed(
    checked: Checked, track: Track, baseline: Baseline, gains: Mapping[str, Gains]
) -> Track:
    """`gains` are those of `track.recent`."""
    figures, length_s = figures_of(checked.plant), period_s(checked.plant.config)
    found = _contradiction(figures, track.recent, gains, length_s)
    if (stop := track.stop) is None:
        found = found or _costly_tests(figures, track, checked.time)
        return stopped(checked, track, found) if found else track
    if _best_now_loses(checked.plant.config, figures, track):
        return track.model_copy(update={"best": None})
    is_over = checked.time >= stop.until and not found
    has_mismatch = any(reason.code == "model_mismatch" for reason in checked.reasons)
    if not has_mismatch and (is_over or _is_explained(stop, baseline)):
        return track.model_copy(update={"stop": None, "trial": Trial(), "recent": []})
    return track


def stopped(checked: Checked, track: Track, stop: Stop) -> Track:
    length_s, since = period_s(checked.plant.config), track.trial.since or checked.time
    trial_s = min(max(checked.time - since, _TRIAL[0] * length_s), _TRIAL[1] * length_s)
    rest_s = min(_REST * _REST ** min(track.stops, 20) * trial_s, _LONGEST_REST_S)
    stop = stop.model_copy(update={"until": checked.time + rest_s})
    best = None if track.best and track.best.stay == track.stay.number else track.best
    return track.model_copy(update={"stop": stop, "stops": track.stops + 1, "best": best})


def _contradiction(
    figures: Mapping[str, Figure], recent: list[Period], gains: Mapping[str, Gains], length_s: float
) -> Stop | None:
    """An objective has got worse, and is far worse than the model claims, and none has clearly gained."""
    claims = {
        name: _least_claims(recent, name, figures[name].better, length_s)
        for name in figures.keys() & gains.keys() - {MONEY}
    }
    for count, (short, lost) in _LOOKS.items():
        periods = _latest(recent, count * length_s)
        means = {
            name: mean
            for name, claimed in claims.items()
            if (mean := _mean(gains[name], recent, len(periods), claimed, 0.9 * count * length_s))
        }
        if any(figures[name].better * value > CLEAR * error for name, (value, error, *_) in means.items()):
            return None
        for name, (value, error, claim) in sorted(means.items()):
            figure = figures[name]
            is_short = figure.better * (claim - value) > short * error
            is_loss = figure.better * value < -lost * error
            # The last period must lose too, or the loss was a move's transient.
            if is_short and is_loss and figure.better * gains[name].values[-1] < 0:
                finding = (
                    f"The meters show {figure.title} {figure.change(value, error)} against operation without "
                    f"advice, where the model expected it {figure.change(claim)}."
                )
                return Stop(figure=name, finding=finding, evidence=periods, measured=value)
    return None


def _least_claims(periods: list[Period], figure: str, better: float, length_s: float) -> Floats:
    """For each period, the least that was claimed in it or shortly before: the meters lag behind a move."""
    starts, ends, claims = np.array(
        [(each.start, each.end, each.claimed.get(figure, 0.0)) for each in periods]
    ).T
    is_felt = (starts <= starts[:, None]) & (ends > starts[:, None] - length_s / 2)
    return np.asarray(better * np.where(is_felt, better * claims, np.inf).min(axis=1))


def _costly_tests(figures: Mapping[str, Figure], track: Track, now: float) -> Stop | None:
    """As a contradiction is, they are judged by the objectives: the advice may not be aiming at money."""
    trial = track.trial
    tallies = {
        name: trial.test_tallies[name] for name in trial.test_tallies.keys() & figures.keys() - {MONEY}
    }
    has_gained = any(figures[name].better * each.gain > CLEAR * each.error for name, each in tallies.items())
    if trial.tests < _FEWEST_TESTS or trial.since is None or has_gained:
        return None
    for name, tests in sorted(tallies.items()):
        figure = figures[name]
        hoped = max(figure.better * track.hoped.get(name, 0.0), 0.0) * _PAYBACK * (now - trial.since) / 3600
        if -figure.better * tests.gain - _TESTS_LOST * tests.error > hoped:
            finding = (
                f"{trial.tests} tests have lost more than the advice could soon earn back: while they ran, "
                f"{figure.title} was {figure.change(tests.gain / tests.hours, tests.error / tests.hours)}."
            )
            return Stop(figure=name, finding=finding)
    return None


def _best_now_loses(config: Config, figures: Mapping[str, Figure], track: Track) -> bool:
    name, figure = next(iter(figures.items()))
    if track.best is None or (tally := track.stay.tallies.get(name)) is None:
        return False
    best, here = (
        np.array(
            [
                each.offsets.get(setpoint, 0.0) / (high - low)
                for setpoint, (low, high) in config.bounds.items()
            ]
        )
        for each in (track.best, track.stay)
    )
    return bool(np.linalg.norm(here - best) < _NEAR * np.linalg.norm(best) and figure.better * tally.gain < 0)


def _is_explained(stop: Stop, baseline: Baseline) -> bool:
    """Back at the unadvised setpoints, the plant may prove to have got worse by itself."""
    if not stop.evidence:
        return False
    gains = baseline.gains(stop.evidence).get(stop.figure)
    mean = gains and _mean(gains, stop.evidence, len(stop.evidence), np.zeros(len(stop.evidence)), 0.0)
    return bool(mean and mean[0] / stop.measured < _LEFT_OF_LOSS)


def _mean(
    gains: Gains, periods: list[Period], count: int, claims: Floats, least_s: float
) -> tuple[float, float, float] | None:
    """Over the last `count` periods: the measured gain, its standard error, and the claim."""
    weights = np.array([period.seconds for period in periods]) * np.isfinite(gains.values)
    weights[:-count] = 0.0
    if weights.sum() <= least_s:
        return None
    weights /= weights.sum()
    value, error = gains.weighted(weights)
    # Periods that scatter more than the baseline allows for, as in a storm, prove that much less.
    gaps = np.nan_to_num(gains.values - claims)
    scatter = np.linalg.norm(weights * (gaps - weights @ gaps)) / np.sqrt(max(1 - weights @ weights, 1e-9))
    return value, max(error, float(scatter)), float(weights @ claims)


def _latest(periods: list[Period], seconds: float) -> list[Period]:
    """The fewest that cover so long."""
    covered = np.cumsum([period.seconds for period in reversed(periods)])
    return periods[-(int(np.searchsorted(covered, 0.95 * seconds)) + 1) :]
