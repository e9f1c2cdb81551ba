"""A model card's step responses, laid out for the report: outputs by inputs, on one time axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.card import ModelCard, StepResponse

# These three match the display's, in web/static/responses.js.
BAND_ERRORS = 2  # standard errors each way
_SETTLED_SHARE = 0.05  # of a response's peak: it has settled once it stays so near its final value
_SPANS_S = (10, 20, 60, 120, 240, 600, 1200, 2400, 3600, 7200, 14400, 28800, 43200, 86400, 172800, 345600)


@dataclass(frozen=True)
class Cell:
    """One response, on its own scale. Points are as SVG takes them, in a box of 100 by 100."""

    curve: str
    band: str
    zero: float  # the height of the line of no change
    settled: float
    error: float  # one standard error of `settled`
    is_clear: bool  # at some time the band excludes zero


@dataclass(frozen=True)
class Matrix:
    inputs: list[str]
    span_s: float
    cells: dict[str, dict[str, Cell]]  # by output, then by input
    band_errors: int = BAND_ERRORS


def response_matrix(card: ModelCard) -> Matrix | None:
    """None for a card without responses."""
    responses = [response for output in card.outputs for response in output.responses.values()]
    if not responses:
        return None
    span_s = _span_s(responses)
    return Matrix(
        inputs=[each.name for each in card.inputs if any(each.name in row.responses for row in card.outputs)],
        span_s=span_s,
        cells={
            output.name: {name: _cell(response, span_s) for name, response in output.responses.items()}
            for output in card.outputs
        },
    )


def _is_clear(response: StepResponse) -> bool:
    return bool((np.abs(response.values) > BAND_ERRORS * np.array(response.uncertainty)).any())


def _settling_s(response: StepResponse) -> float:
    values = np.array(response.values)
    unsettled = np.flatnonzero(np.abs(values - values[-1]) > _SETTLED_SHARE * np.abs(values).max())
    return response.times_s[unsettled[-1] + 1 if len(unsettled) else 0]


def _span_s(responses: Sequence[StepResponse]) -> float:
    """The shortest round span in which all clear responses settle."""
    slowest_s = max(map(_settling_s, list(filter(_is_clear, responses)) or responses))
    return next((span_s for span_s in _SPANS_S if span_s >= slowest_s), 86400 * math.ceil(slowest_s / 86400))


def _cell(response: StepResponse, span_s: float) -> Cell:
    times = np.array([*(time for time in response.times_s if time < span_s), span_s])
    values = np.interp(times, response.times_s, response.values)
    spread = BAND_ERRORS * np.interp(times, response.times_s, response.uncertainty)
    low, high = min(0.0, (values - spread).min()), max(0.0, (values + spread).max())

    def heights(levels: Floats) -> Floats:
        return 5 + 90 * (high - levels) / (high - low) if high > low else np.full_like(levels, 50.0)

    def points(levels: Floats) -> list[str]:
        return [f"{x:.1f},{y:.1f}" for x, y in zip(100 * times / span_s, heights(levels), strict=True)]

    return Cell(
        curve=" ".join(points(values)),
        band=" ".join(points(values + spread) + points(values - spread)[::-1]),
        zero=round(float(heights(np.zeros(1))[0]), 1),
        settled=response.values[-1],
        error=response.uncertainty[-1],
        is_clear=_is_clear(response),
    )
