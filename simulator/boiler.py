"""A made-up boiler's history, for the small example: `python -m simulator.boiler > config/boiler.csv`."""

import sys
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

ROWS, MINUTES = 480, 30


def history_lines() -> Iterator[str]:
    """More air burns more fuel and makes less CO. Recirculating flue gas cuts NOx, and costs fuel too."""
    random = np.random.default_rng(0)

    def stepped(low: float, high: float) -> np.ndarray:
        last_step = np.maximum.accumulate(np.arange(ROWS) * (random.random(ROWS) < 0.25))
        return random.uniform(low, high, ROWS).round(1)[last_step]

    load, oxygen, damper = stepped(30, 50), stepped(1.5, 5.5), stepped(5, 45)
    fuel = load / 13.6 * (1.06 + 0.008 * oxygen + 0.0006 * damper) + random.normal(0, 0.003, ROWS)
    nox = (40 + 1.2 * load + 6 * oxygen) * np.exp(-damper / 70) + random.normal(0, 0.6, ROWS)
    co = 12 + (300 + 4 * damper) * np.exp(-0.8 * oxygen) + random.normal(0, 1, ROWS)
    yield "Time,Steam (t/h),O2 SP (%),Damper SP (%),Fuel (t/h),NOx (mg/m3),CO (mg/m3)"
    for at in range(ROWS):
        time = datetime(2025, 3, 10) + timedelta(minutes=MINUTES * at)
        inputs = f"{load[at]},{oxygen[at]},{damper[at]}"
        yield f"{time:%Y-%m-%d %H:%M},{inputs},{fuel[at]:.3f},{nox[at]:.1f},{co[at]:.1f}"


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in history_lines())
