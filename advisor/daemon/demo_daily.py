"""What the demo adds for the scenario `daily`."""

import sqlite3
from contextlib import closing, suppress
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from advisor.advice.belief.memory import sensor_of
from advisor.advice.forecast.watched import Watched
from advisor.config import Config
from advisor.daemon.simulator import simulated_history
from advisor.daemon.store import Store

_EARLIER_DAYS = 3  # a pattern takes two to show

# Laid over the example config: read the tariff, and go for the best margin, so that the tariff counts.
TARIFF: dict[str, Any] = {
    "signals": {"gas_tariff": {"node": "nsu=urn:simulator:reformer;s=GAS.PRICE", "critical": False}},
    "prices": {"gas_price": {"value": 75, "signal": "gas_tariff"}},
    "policy": {
        "kind": "expression",
        "maximize": "h2_price * h2_product - gas_price * gas_energy - co2_price * co2_emitted / 1000",
    },
}


def next_midnight(after: float) -> float:
    """In local time, so that the display shows the scenario's own hours."""
    return datetime.combine(datetime.fromtimestamp(after).date() + timedelta(days=1), time()).timestamp()


def watch_earlier_days(config: Config, midnight: float) -> None:
    """Stores the feed and the tariff as if they had been watched, so that the first morning is foreseen."""
    rows = [
        row for row in enumerate(simulated_history("daily", _EARLIER_DAYS), 1) if row[1]["running"] == "1"
    ]
    times = midnight - _EARLIER_DAYS * 86400 + 60.0 * np.array([minute for minute, _ in rows])
    watched = {
        name: Watched(sensor=sensor_of(config.tags[name])).with_samples(
            times, np.array([float(row[name]) for _, row in rows])
        )
        for name in ("ng_feed", "gas_tariff")
    }
    with closing(Store(config.state.dir)) as store, suppress(OSError, sqlite3.Error):  # the daemon will say
        state, choices = store.load()
        store.write([], state.model_copy(update={"watched": state.watched | watched}), choices, 0.0)
