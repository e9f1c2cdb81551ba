"""Renders a report as one HTML file that needs no network."""

from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from advisor.advice.wording import duration
from advisor.model.arrays import Floats
from advisor.training.exports.history import History
from advisor.training.response_matrix import response_matrix

Chart = dict[str, Any]  # as Plotly takes it. Plotly reads markup in its labels, so units stay in the page.

BLUE, ORANGE, GREY = "#1f6feb", "#d9730d", "#8b949e"


def render(template: str, **content: Any) -> str:
    pages = Environment(loader=PackageLoader("advisor.training"), autoescape=True, undefined=StrictUndefined)
    pages.filters["number"] = lambda value, digits=4: f"{float(f'{value:.{digits}g}'):,.10g}"
    pages.filters["percent"] = lambda share: f"{100 * share:.1f} %"
    pages.filters["duration"] = duration
    pages.globals["response_matrix"] = response_matrix
    plotly = files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
    return pages.get_template(template).render(plotly=plotly, **content)


def chart(traces: list[Chart], x: str = "", y: str = "", **layout: Any) -> Chart:
    axes = {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}}}
    return {"data": traces, "layout": {**axes, **layout}}


def dots(x: Any, y: Floats, name: str, colour: str) -> Chart:
    marker = {"color": colour, "size": 4, "opacity": 0.5}
    return {"x": listed(x), "y": listed(y), "name": name, "mode": "markers", "marker": marker}


def line(x: Any, y: Floats, name: str, colour: str, dash: str = "solid") -> Chart:
    stroke = {"color": colour, "dash": dash, "width": 2}
    return {"x": listed(x), "y": listed(y), "name": name, "mode": "lines", "line": stroke}


def listed(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


def evenly(count: int, most: int) -> np.ndarray:
    """Indices of at most so many rows."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def time_axis(history: History, positions: Floats) -> tuple[list[Any], str]:
    """The positions as a reader knows them, and the axis's title."""
    if history.times is None:
        return listed(positions + 1), "row"
    if not history.dated:
        return listed((positions - history.times[0]) / 3600), "hours from the start"
    moments = np.datetime_as_string(positions.round().astype("datetime64[s]"))
    return moments.tolist(), "time (UTC)" if history.zoned else "time"
