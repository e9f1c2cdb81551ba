"""Makes a model honour the signs that the engineer has declared in `gains`."""

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.regression import slopes_of
from advisor.training.fitting.slopes import Reconciled, sample_of, with_tilt

_SIGNS = {"+": 1.0, "-": -1.0, "0": 0.0}
_CURVE_KEPT = (
    1.0,
    0.7,
    0.4,
    0.0,
)  # an input's curve is flattened by stages, until no part slopes the wrong way


def declared_signs(config: Config) -> Floats:
    """`(inputs, outputs)`: 1, -1 or 0, and NaN where nothing is declared."""
    outputs = config.outputs.values()
    return np.array(
        [[_SIGNS.get(tag.gains.get(name, ""), np.nan) for tag in outputs] for name in config.inputs]
    )


def honour_signs(fit: Reconciled, signs: Floats, rows: Rows) -> tuple[Model, Mask]:
    """The model, and the declared signs that the history clearly contradicts."""
    x, declared = sample_of(rows), ~np.isnan(signs)
    slopes, error = fit.model.slopes(x).mean(axis=0), np.sqrt(fit.variance)
    wrong = declared & (np.sign(slopes) != signs)
    matters = np.abs(slopes) * x.std(axis=0)[:, None] > 0.1 * np.nanstd(rows.calm_y, axis=0)
    contradicted = wrong & matters & (np.abs(slopes) > 3 * error)
    if not declared.any():
        return fit.model, contradicted
    # Against the declared sign, the history can tell no more than the order of a slope's size.
    wanted = np.where(wrong, signs * np.maximum(np.abs(slopes), error / 2), slopes)
    fixed = declared | fit.from_steps
    # Advice leaves the rows, so each input is also tried at its values from other rows.
    probes = np.vstack([x, np.random.default_rng(0).permuted(x, axis=0)])
    stages = np.where(declared & (wrong | (wanted == 0)), len(_CURVE_KEPT) - 1, 0)
    while True:
        model = _flattened(fit.model, np.array(_CURVE_KEPT)[stages], declared, x)
        model = with_tilt(model, wanted - model.slopes(x).mean(axis=0), fixed, rows)
        astray = np.any(model.slopes(probes) * signs < 0, axis=0) & (stages < len(_CURVE_KEPT) - 1)
        if not astray.any():
            return model, contradicted
        stages += astray


def _flattened(model: Model, kept: Floats, declared: Mask, x: Floats) -> Model:
    """Shows each output's network only the `kept` share of an input's own movement.

    The rest is replaced by what the undeclared inputs foretell of it, so the network stays among its data.
    """
    result, centre = Model(np.zeros_like(model.straight)), x.mean(axis=0)
    shares, group_of = np.unique(kept, axis=1, return_inverse=True)
    for group, share in enumerate(shares.T):
        outputs = group_of.ravel() == group
        free = ~declared[:, outputs].any(axis=1)
        mix = np.diag(np.append(share, 1.0))
        mix[np.flatnonzero(free), :-1] += slopes_of(x[:, free], x - centre) * (1 - share)
        mix[-1, :-1] = centre - centre @ mix[:-1, :-1]
        result += model.only(outputs).seeing(mix)
    return result
