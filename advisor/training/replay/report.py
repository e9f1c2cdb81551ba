"""The summary of a replay."""

import numpy as np

from advisor.training.pages import BLUE, GREY, ORANGE, Chart, chart, dots, evenly, listed, render, time_axis
from advisor.training.replay.run import Replay

_POINTS = 1500
_BARS = 60


def replay_report(replay: Replay) -> str:
    summary, config = replay.summary(), replay.config
    shown = evenly(len(replay.positions), _POINTS)
    when, axis = time_axis(replay.history, replay.positions[shown])

    def over_time(title: str, *series: tuple[np.ndarray, str, str]) -> Chart:
        traces = [dots(when, values[shown], name, colour) for values, name, colour in series]
        return chart(traces, axis, title, showlegend=len(series) > 1)

    def setpoint(name: str) -> Chart:
        current, target = (replay.numbers[f"setpoints.{name}.{part}"] for part in ("current", "target"))
        return over_time(name, (current, "as run", GREY), (target, "advised target", BLUE))

    def error(name: str) -> Chart:
        alone, corrected = replay.errors(name)
        return over_time("measured - predicted", (alone, "model alone", GREY), (corrected, "corrected", BLUE))

    return render(
        "replay.html",
        config=config,
        summary=summary,
        examples={reasons[0].code: reasons[0].message for reasons in replay.reasons[::-1] if reasons},
        statuses=_statuses(replay),
        gains={
            name: over_time("predicted change", (replay.change(name), "target - present", BLUE))
            for name in summary["predicted_gain"]
        },
        setpoints={name: setpoint(name) for name in config.setpoints},
        errors={name: error(name) for name in summary["model_error"]},
    )


def _statuses(replay: Replay) -> Chart:
    bars = max(1, min(_BARS, len(replay.positions) // 4))
    counts, edges = np.histogram(replay.positions, bars)
    when, axis = time_axis(replay.history, (edges[:-1] + edges[1:]) / 2)
    traces = []
    for status, colour in (("move", BLUE), ("stay", GREY), ("withheld", ORANGE)):
        found = np.histogram(replay.positions[np.array(replay.statuses) == status], edges)[0]
        shares = listed(100 * found / np.maximum(counts, 1))
        traces.append({"type": "bar", "x": when, "y": shares, "name": status, "marker": {"color": colour}})
    return chart(traces, axis, "% of cycles", barmode="stack", bargap=0.05)
