"""How well predictions match held-out rows."""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats


@dataclass(frozen=True)
class Score:
    r2: float
    rmse: float


def scores(measured: Floats, predicted: Floats) -> list[Score]:
    """One for each column. A constant that is predicted exactly has an R² of 1, and otherwise of 0."""
    error = np.nanmean((measured - predicted) ** 2, axis=0)
    variance = np.nanvar(measured, axis=0)
    rounding = (1e-6 * np.nanmean(measured, axis=0)) ** 2
    with np.errstate(all="ignore"):
        r2 = np.where(variance > rounding, 1 - error / variance, error <= rounding)
    return [Score(float(fit), float(np.sqrt(square))) for fit, square in zip(r2, error, strict=True)]
