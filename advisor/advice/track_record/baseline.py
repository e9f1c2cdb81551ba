"""What the meters would have shown had no advice been followed, and how well that is known.

Each figure is worked out from the meters' means in each period, and taken as a Gaussian process:

    figure = response to the inputs + drift + slow and quick swings + noise

It is fitted to the model card's history, and to live periods at the unadvised setpoints. It is only ever
asked about the unadvised setpoints, so it needs no slope toward where the advice has gone. Advised periods
show how the plant answers to load, and how much it wanders. Each of their stays has a level of its own, so
they say nothing of the baseline's level. The size of each part is set by the marginal likelihood
(Rasmussen and Williams 2006, section 5.4.1).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from advisor.advice.records import Tally
from advisor.advice.track_record.memory import MONEY, UNADVISED, Period, Table
from advisor.advice.track_record.periods import (
    HISTORY,
    SECONDS,
    STAY,
    TIME,
    columns_of,
    period_s,
    unadvised_column,
    with_history,
)
from advisor.model.arrays import Floats, faded
from advisor.model.plant import PlantModel

_WEEK_S, _HOUR_S = 7 * 86400.0, 3600.0
# Chosen: what each part is taken to be until the periods show otherwise, as a share of the figure's size.
_USUAL = {
    "slope": 0.05,  # of each input, for one unit of its scale
    "bend": 0.02,  # with the measured inputs
    "shape": 0.01,  # any other smooth response to them
    "joint": 0.01,  # and to them and the setpoints together
    "advised": 0.01,  # by which an advised stay answers to them differently
    "offset": 0.01,  # between the end of the history and the live plant
    "drift": 0.01,  # a random walk, in a week
    "slow": 0.005,
    "quick": 0.005,
    "noise": 0.005,
}
_SWING_PERIODS = {"quick": 3.0, "slow": 30.0}  # chosen: their time constants, a decade apart
_PASSING = (*_SWING_PERIODS, "noise")  # these average out; the errors of the others persist
_DOUBT = 4.0  # chosen: the variance of the log of each variance, so that it is known within a factor of 7
_VARIANCES = (1e-9, 1e2)  # within these the covariance can be factorised, beside a level of variance 1
_FIRST_STEPS = 20  # toward the best variances. From then on, one step with each period keeps up
_LEAST_SCALE = 0.05  # chosen: of an input's value, for one that has hardly moved
_BEYOND = 0.25  # chosen: the error of a response beyond the baseline's range, as a share of that response


@dataclass(frozen=True)
class Gains:
    """Of one figure, with its natural sign, in each of some periods. NaN where it is not measured."""

    values: Floats  # (periods,)
    lasting: Floats  # (periods, periods): the covariance of the errors that persist
    passing: dict[str, Floats]  # and of each kind that averages out

    def weighted(self, weights: Floats) -> tuple[float, float]:
        """A weighted sum, and its standard error."""
        covariance = sum(self.passing.values(), self.lasting)
        total = float(np.sum(weights * self.values, where=weights != 0))
        return total, max(float(weights @ covariance @ weights), 0.0) ** 0.5


class Baseline:
    """`variances` are those that the last fit left, by figure. This fit leaves better ones in its own."""

    def __init__(self, plant: PlantModel, table: Table, variances: Mapping[str, dict[str, float]]) -> None:
        self._plant, self._config, self._period_s = plant, plant.config, period_s(plant.config)
        self._tags = [*plant.config.inputs, *plant.config.outputs]
        self._rows = with_history(plant, table)
        self._given, self.variances = variances, dict(variances)
        self._fits: dict[str, tuple[np.ndarray, Floats, dict[str, float]]] = {}
        self._is_condition = np.array([name not in plant.config.setpoints for name in plant.config.inputs])

    def gains(self, periods: list[Period]) -> dict[str, Gains]:
        """By figure: what was measured, less the baseline. A figure with no baseline is left out."""
        asked, is_baseline = columns_of(self._config, periods), self._rows[STAY] <= UNADVISED
        if not is_baseline.any():
            return {}
        count, prices = len(periods), {name: asked[name] for name in self._config.prices}
        # Each period is asked about twice: as it is, and with its load brought within the baseline's range.
        inputs, known = self._inputs(asked), self._inputs(self._rows)[is_baseline]
        inside = np.where(self._is_condition, inputs.clip(known.min(axis=0), known.max(axis=0)), inputs)
        both = self._points(np.vstack([inputs, inside]), np.tile(asked[TIME], 2), np.zeros(2 * count))
        across, among = self._parts(both, self._fitted), self._parts(both, both)
        among["noise"] = np.diag(np.tile(self._noisiness(asked[SECONDS]), 2))
        measured, (at_prices, sizes) = self._figures(asked), self._at_prices(prices, count)
        results = {}
        for at, figure in enumerate([*self._config.objectives, MONEY]):
            usable = np.asarray(np.isfinite(at_prices[:, :, at]).all(axis=0))
            if not (usable & is_baseline).any() or not np.isfinite(sizes[:, at]).all():
                continue
            values, size = at_prices[:, usable, at], sizes[:, at]
            level = values.mean(axis=1, keepdims=True)
            inverse, variances = self._fit(figure, usable, (values[-1] - level[-1]) / size[-1])
            cross = self._lasting(across, both, self._fitted, variances)[:, usable]
            weights = cross @ inverse
            expected, within = np.sum(weights.reshape(2, count, -1) * (values - level), axis=2) + level.T
            lasting = (self._lasting(among, both, both, variances) - weights @ cross.T)[:count, :count]
            beyond, scale = np.nan_to_num(_BEYOND * np.abs(expected - within)), np.outer(size, size)
            results[figure] = Gains(
                values=measured[:, at] - expected,
                lasting=np.nan_to_num(lasting) * scale + np.outer(beyond, beyond),
                passing={part: variances[part] * among[part][:count, :count] * scale for part in _PASSING},
            )
        return results

    def tally(self, gains: Gains, at: int, period: Period, elapsed_s: float) -> Tally:
        """One period's part of the sums. `elapsed_s` is the time for which they have been kept."""
        hours, passing = (
            period.seconds / _HOUR_S,
            {part: float(each[at, at]) for part, each in gains.passing.items()},
        )
        # The variance of a swing's integral grows at this rate (Uhlenbeck and Ornstein 1930).
        times_s = {part: periods * self._period_s for part, periods in _SWING_PERIODS.items()}
        rate = sum(-2 * passing[part] * each * np.expm1(-elapsed_s / each) for part, each in times_s.items())
        return Tally(
            hours=hours,
            gain=gains.values[at] * hours,
            lasting_error=np.sqrt(max(gains.lasting[at, at], 0.0)) * hours,
            passing_error=np.sqrt(sum(passing.values())) * hours,
            passing_variance=(rate / _HOUR_S + passing["noise"] * hours) * hours,
        )

    def _fit(self, figure: str, usable: np.ndarray, values: Floats) -> tuple[Floats, dict[str, float]]:
        """The inverse of the rows' covariance, and the variances that it was made with."""
        if figure in self._fits and np.array_equal(self._fits[figure][0], usable):
            return self._fits[figure][1:]
        names = [*self._among_rows, *(f"slope {name}" for name in self._config.inputs)]
        usual = np.log([_USUAL[name.partition(" ")[0]] ** 2 for name in names])
        given = self._given.get(figure, {})
        logs = np.log([given.get(name, each) for name, each in zip(names, np.exp(usual), strict=True)])
        parts = [part if usable.all() else part[np.ix_(usable, usable)] for part in self._among_rows.values()]
        scaled, stay = self._fitted.scaled[usable], self._fitted.stay[usable]
        levels = 1.0 + ((stay[:, None] == stay) & (stay > UNADVISED))
        for _ in range(1 if given.keys() >= set(names) else _FIRST_STEPS):
            variances = np.exp(logs)
            covariance = levels + (scaled * variances[len(parts) :]) @ scaled.T
            for variance, part in zip(variances, parts, strict=False):
                covariance += variance * part
            inverse = _inverse(covariance)
            # For each part: the degrees of freedom that it has, and those that the values call for.
            pull = inverse @ values
            traces = [np.vdot(part, inverse) for part in parts]
            has = variances * np.append(traces, np.sum(scaled * (inverse @ scaled), axis=0))
            needs = variances * np.append([pull @ part @ pull for part in parts], (pull @ scaled) ** 2)
            step = (needs - has - 2 * (logs - usual) / _DOUBT) / (np.maximum(has, needs) + 2 / _DOUBT)
            logs = np.clip(logs + step.clip(-1, 1), *np.log(_VARIANCES))
        self.variances[figure] = dict(zip(names, np.exp(logs).tolist(), strict=True))
        self._fits[figure] = usable, inverse, dict(zip(names, variances.tolist(), strict=True))
        return self._fits[figure][1:]

    def _parts(self, left: "_Points", right: "_Points") -> dict[str, Floats]:
        """The covariance of each part, for a variance of 1. Slopes and noise are apart."""
        loads, others = left.scaled[:, self._is_condition], right.scaled[:, self._is_condition]
        count, same = max(loads.shape[1], 1), left.stay[:, None] == right.stay
        linear = loads @ others.T / count
        shape = np.exp(-cdist(loads, others, "sqeuclidean") / (4 * count))
        apart = np.where(same, np.abs(left.time[:, None] - right.time) / self._period_s, np.inf)
        return {
            "bend": linear**2,
            "shape": shape,
            "joint": np.exp(-cdist(left.scaled, right.scaled, "sqeuclidean") / (4 * len(self._is_condition))),
            "advised": (same & (right.stay > UNADVISED)) * (linear + shape),
            "offset": 1.0 * (same & (right.stay == HISTORY)),
            "drift": same * np.minimum(left.age[:, None], right.age) / _WEEK_S,
            **{part: faded(apart / periods) for part, periods in _SWING_PERIODS.items()},
        }

    def _lasting(
        self, parts: dict[str, Floats], left: "_Points", right: "_Points", variances: dict[str, float]
    ) -> Floats:
        slopes = [variances[f"slope {name}"] for name in self._config.inputs]
        smooth = sum(variances[name] * part for name, part in parts.items() if name not in _PASSING)
        return np.asarray(1.0 + smooth + (left.scaled * slopes) @ right.scaled.T)

    @cached_property
    def _fitted(self) -> "_Points":
        return self._points(self._inputs(self._rows), self._rows[TIME], self._rows[STAY])

    @cached_property
    def _among_rows(self) -> dict[str, Floats]:
        noise = np.diag(self._noisiness(self._rows[SECONDS]))
        return {**self._parts(self._fitted, self._fitted), "noise": noise}

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        """The inputs' centre, and a matrix that scales them.

        It also takes from each setpoint the part that has gone with the measured inputs. So the response to
        load is put down to the load, and never to a setpoint that follows it.
        """
        known = self._inputs(self._rows)
        centre, spread = known.mean(axis=0), known.std(axis=0)
        scale = np.maximum(spread, _LEAST_SCALE * np.abs(centre))
        for column, name in enumerate(self._config.inputs):
            if trained := self._plant.trained.get(name):
                scale[column] = max(spread[column], (trained.high - trained.low) / 4) or scale[column]
        scale[scale == 0] = 1.0
        scaled, unmixing = (known - centre) / scale, np.eye(len(scale))
        loads, setpoints = scaled[:, self._is_condition], scaled[:, ~self._is_condition]
        follows = np.linalg.solve(loads.T @ loads + np.eye(loads.shape[1]), loads.T @ setpoints)
        unmixing[np.ix_(self._is_condition, ~self._is_condition)] = -follows
        return centre, unmixing / scale[:, None]

    def _points(self, inputs: Floats, time: Floats, stay: Floats) -> "_Points":
        (centre, scaling), age = self._scaling, np.zeros(len(time))
        for number in np.unique(stay):
            # A random walk starts from the end of the history, and from the start of anything else.
            times = self._rows[TIME][self._rows[STAY] == number]
            times = times if len(times) else time
            age[stay == number] = np.abs(time[stay == number] - (times.max() if number < 0 else times.min()))
        if self._plant.card and (past := self._plant.card.operation) and past.times_s is None:
            age[stay == HISTORY] = 0.0
        return _Points((inputs - centre) @ scaling, time, age, stay)

    def _inputs(self, columns: Mapping[str, Floats]) -> Floats:
        return np.column_stack([columns[unadvised_column(name)] for name in self._config.inputs])

    def _noisiness(self, seconds: Floats) -> Floats:
        return np.asarray(np.maximum(self._period_s / seconds, 1.0))

    def _figures(self, columns: Mapping[str, Floats]) -> Floats:
        values = {name: columns[name] for name in [*self._tags, *self._config.prices]}
        return self._plant.figures(self._plant.evaluate_tags(values, len(values[self._tags[0]])))

    def _at_prices(self, prices: Mapping[str, Floats], count: int) -> tuple[Floats, Floats]:
        """At each period's prices: the rows' figures `(periods, rows, figures)`, and each figure's size.

        The size is by how much the figure moves if every meter errs by its whole reading.
        """
        table = np.column_stack([self._rows[name] for name in self._tags])
        known, step = np.isfinite(table), 1e-3
        middle = np.where(known, table, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        table = np.vstack([table, middle * (1 + step * np.eye(len(middle))), middle])
        columns = dict(zip(self._tags, np.tile(table.T, count), strict=True))
        columns |= {name: np.repeat(price, len(table)) for name, price in prices.items()}
        figures = self._figures(columns).reshape(count, len(table), -1)
        rows, nudged, usual = figures[:, : len(known)], figures[:, len(known) : -1], figures[:, -1:]
        with np.errstate(invalid="ignore"):
            sizes = np.sqrt(np.sum((nudged - usual) ** 2, axis=1)) / step
            spread = np.nan_to_num(np.abs(rows - usual), posinf=0.0).mean(axis=1)
        return rows, np.maximum(np.maximum(sizes, spread), 1e-12)


@dataclass(frozen=True)
class _Points:
    scaled: Floats  # (points, inputs): the inputs with no advice followed
    time: Floats
    age: Floats  # of the random walk
    stay: Floats


def _inverse(covariance: Floats) -> Floats:
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        return np.asarray(np.linalg.pinv(covariance, hermitian=True))
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(root.T @ root)
