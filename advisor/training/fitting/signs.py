"""Makes a model honour the signs that the engineer has declared in `gains`."""

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.regression import slopes_of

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


def honour_signs(
    fitted: Model, error: Floats, is_stepped: Mask, signs: Floats, rows: Rows
) -> tuple[Model, Mask]:
    """The model, and the declared signs that the history clearly contradicts. `error` is of the slopes."""
    x, declared = rows.sample(), ~np.isnan(signs)
    slopes = fitted.slopes(x).mean(axis=0)
    wrong = declared & (np.sign(slopes) != signs)
    matters = np.abs(slopes) * x.std(axis=0)[:, None] > 0.1 * np.nanstd(rows.y, axis=0)
    contradicted = wrong & matters & (np.abs(slopes) > 3 * error)
    if not declared.any():
        return fitted, contradicted
    # Against the declared sign, the history can tell no more than the order of a slope's size.
    wanted = np.where(wrong, signs * np.maximum(np.abs(slopes), error / 2), slopes)
    fixed = declared | is_stepped[:, None] | ~wrong.any(axis=0)
    # Advice leaves the rows, so each input is also tried at its values from other rows.
    probes = np.vstack([x, np.random.default_rng(0).permuted(x, axis=0)])
    stages = np.where(declared & (wrong | (wanted == 0)), len(_CURVE_KEPT) - 1, 0)
    while True:
        model = _flattened(fitted, np.array(_CURVE_KEPT)[stages], declared, x)
        model = _with_tilt(model, wanted - model.slopes(x).mean(axis=0), fixed, rows)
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


def _with_tilt(model: Model, tilt: Floats, fixed: Mask, rows: Rows) -> Model:
    """Tilts the `fixed` slopes. The other slopes, and the level, then follow the rows as well as they can."""
    model = model.tilted(tilt * fixed, rows.x.mean(axis=0))
    straight = np.zeros_like(model.straight)
    for output, errors in enumerate((rows.y - model(rows.x)).T):
        known, free = ~np.isnan(errors), np.flatnonzero(~fixed[:, output])
        x = rows.x[known][:, free]
        straight[free, output] = slopes_of(x, errors[known, None])[:, 0]
        straight[-1, output] = np.mean(errors[known] - x @ straight[free, output])
    return model + Model(straight)
