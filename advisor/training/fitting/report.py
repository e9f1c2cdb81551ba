"""The report by which an engineer judges a trained model."""

from typing import Any

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Ellipsoid
from advisor.model.envelope import Envelope
from advisor.model.formulas import Formulas
from advisor.training.fitting.pipeline import Trained
from advisor.training.fitting.summary import summary_of
from advisor.training.pages import BLUE, GREY, ORANGE, Chart, chart, dots, evenly, line, render, time_axis

_POINTS = 700
_SWEEP = 61


def training_report(result: Trained, config: Config) -> str:
    typical = _typical_row(result.trained.x)
    return render(
        "training.html",
        config=config,
        summary=summary_of(result, config),
        card=result.card,
        typical=typical,
        fits=_fits(result, config),
        effects=_effects(result, config, typical),
        regions=_regions(result, config),
    )


def _typical_row(x: Floats) -> Floats:
    """A row that really occurred: the medians of all inputs together may never have."""
    x = x[evenly(len(x), 20_000)]
    distance = np.sum(((x - np.median(x, axis=0)) / np.maximum(x.std(axis=0), 1e-12)) ** 2, axis=1)
    return np.asarray(x[np.argmin(distance)])


def _fits(result: Trained, config: Config) -> dict[str, list[Chart]]:
    fits = {}
    for at, name in enumerate(config.outputs):
        parity, residuals = [], []
        for rows, label, colour in ((result.trained, "fitted", GREY), (result.held, "held out", BLUE)):
            known = np.flatnonzero(~np.isnan(rows.y[:, at]))
            shown = known[evenly(len(known), _POINTS)]
            measured, predicted = rows.y[shown, at], result.before_held(rows.x[shown])[:, at]
            when, axis = time_axis(result.history, rows.position[shown])
            parity.append(dots(measured, predicted, label, colour))
            residuals.append(dots(when, measured - predicted, label, colour))
        ends = np.array([result.card.outputs[at].low, result.card.outputs[at].high])
        parity.append(line(ends, ends, "exact", ORANGE, "dash"))
        fits[name] = [chart(parity, "measured", "predicted"), chart(residuals, axis, "measured - predicted")]
    return fits


def _effects(result: Trained, config: Config, typical: Floats) -> dict[str, dict[str, Chart]]:
    """For each objective and setpoint: the objective as that setpoint alone moves from the typical row."""
    formulas, envelope = Formulas(config), Envelope(result.card, list(config.inputs))
    effects: dict[str, dict[str, Chart]] = {name: {} for name in config.objectives}
    spans: dict[str, list[float]] = {name: [] for name in config.objectives}
    for setpoint in config.setpoints:
        at = list(config.inputs).index(setpoint)
        x = np.tile(typical, (_SWEEP + 1, 1))
        x[1:, at] = np.linspace(envelope.low[at], envelope.high[at], _SWEEP)
        region = envelope.region(typical, [at])
        known = np.ones(len(x), bool) if region is None else region.excess(x[:, [at]]) <= 0
        columns = [*x.T, *result.model(x).T]
        values = formulas.complete(dict(zip([*config.inputs, *config.outputs], columns, strict=True)))
        for name, expression in formulas.objectives.items():
            with np.errstate(all="ignore"):
                y = np.broadcast_to(expression(values), len(x))
            traces = [
                line(x[1:, at], y[1:], "outside the envelope", GREY, "dot"),
                line(x[1:, at], np.where(known, y, np.nan)[1:], "inside the envelope", BLUE),
                {**dots(x[:1, at], y[:1], "typical", ORANGE), "marker": {"color": ORANGE, "size": 9}},
            ]
            effects[name][setpoint] = chart(traces, setpoint, name, showlegend=False)
            spans[name] += y[np.isfinite(y)].tolist()
    for name, span in spans.items():
        # One scale for an objective, so that a setpoint that does little looks like it.
        if span and (margin := 0.06 * (max(span) - min(span))):
            for figure in effects[name].values():
                figure["layout"]["yaxis"]["range"] = [min(span) - margin, max(span) + margin]
    return effects


def _regions(result: Trained, config: Config) -> list[Chart]:
    """Each setpoint against the input that it follows most closely."""
    names = list(config.inputs)
    trained, held = (rows.x[evenly(len(rows), _POINTS)] for rows in (result.trained, result.held))
    with np.errstate(all="ignore"):
        closeness = np.nan_to_num(np.abs(np.atleast_2d(np.corrcoef(trained.T))))
    np.fill_diagonal(closeness, -1)
    charts = []
    for up in map(names.index, config.setpoints):
        across = int(np.argmax(closeness[up]))
        if closeness[up, across] < 0:
            continue
        closeness[across, up] = -1
        traces = [
            dots(trained[:, across], trained[:, up], "fitted", GREY),
            dots(held[:, across], held[:, up], "held out", BLUE),
            _outline(result.card.envelope, [across, up], result),
        ]
        charts.append(chart(traces, names[across], names[up]))
    return charts


def _outline(envelope: list[Ellipsoid], pair: list[int], result: Trained) -> dict[str, Any]:
    angles = np.append(np.linspace(0, 2 * np.pi, 121), np.nan)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    shadows = [
        np.array(shape.centre)[pair]
        + shape.radius * circle @ np.linalg.cholesky(np.array(shape.covariance)[np.ix_(pair, pair)]).T
        for shape in envelope
    ]
    low, high = np.array([(result.card.inputs[at].low, result.card.inputs[at].high) for at in pair]).T
    x, y = np.vstack(shadows).clip(low, high).T
    return line(x, y, "envelope", ORANGE)
