"""From a history to a tested model."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from advisor.config import Config
from advisor.config.tags import Tag
from advisor.config.variables import Input
from advisor.model.arrays import Floats
from advisor.model.card import ModelCard, Prediction, Variable
from advisor.model.formulas import Formulas
from advisor.training.exports.history import History
from advisor.training.exports.reader import read_history
from advisor.training.fitting.caveats import output_caveats, setpoint_caveats, sign_caveats
from advisor.training.fitting.cleaning import Cleaned, Dropped, Rows, clean, settling_time
from advisor.training.fitting.description import Description, describe, levelled
from advisor.training.fitting.enough import check_config_fits, split
from advisor.training.fitting.export import to_onnx
from advisor.training.fitting.fit import (
    PRIOR_FACTORS,
    choose_prior,
    fit_linear,
    fit_nonlinear,
    spikes,
    step_count,
    trial_steps,
)
from advisor.training.fitting.gains import judge_gains
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.movement import Movement, movements
from advisor.training.fitting.region import fit_envelope
from advisor.training.fitting.scores import Score, scores
from advisor.training.fitting.signs import declared_signs, honour_signs
from advisor.training.fitting.steps import Grid, find_steps
from advisor.training.fitting.stretches import stretches_of
from advisor.training.operation import past_operation
from advisor.training.traces import recent_traces

OnProgress = Callable[[float], None]  # is told the share of the work that is done

_RESPONSES_SHARE, _NETWORK_SHARE = 0.4, 0.4  # of the work


@dataclass(frozen=True)
class Trained:
    history: History
    dropped: list[Dropped]
    rows_used: int
    rows_held_out: int
    # Where the history shows transients, these two are means of short stretches, as if they had settled.
    trained: Rows
    held: Rows
    model: Model  # from all rows
    before_held: Model  # without the held-out ones, which score it
    network_scores: list[Score]  # of the curved model, be that a polynomial alone or with a network
    linear_scores: list[Score]
    use_linear: Mask
    movements: dict[str, Movement]
    card: ModelCard

    def onnx(self) -> bytes:
        return to_onnx(self.model, self.card)


def tags_to_train_on(config: Config, formulas: Formulas) -> dict[str, Tag]:
    condition = formulas.running.names if formulas.running else set()
    signals = {name: tag for name, tag in config.signals.items() if name in condition}
    return {**config.inputs, **config.outputs, **signals}


def read_for_training(
    paths: Sequence[Path], config: Config, on_progress: OnProgress = lambda share: None
) -> History:
    """With the values entered too, where the export has them."""
    tags = tags_to_train_on(config, Formulas(config))
    spare = {tag.entered for tag in config.setpoints.values() if tag.entered} - tags.keys()
    tags |= {name: tag for name, tag in config.signals.items() if name in spare}
    return read_history(paths, tags, config.data, frozenset(spare), on_progress, config.signals)


def train_model(history: History, config: Config, on_progress: OnProgress = lambda share: None) -> Trained:
    # The matrices are too small to share out, and one thread gives the same sums on every run.
    with threadpool_limits(1):
        cleaned, settle_s = clean(history, config, Formulas(config)), settling_time(history, config)
        history = replace(history, notes=[*history.notes, *cleaned.notes])
        check_config_fits(history, cleaned.dropped, config)
        cleaned = _without_spikes(cleaned, config, settle_s)
        parts = split(cleaned.rows, cleaned.dropped, config)
        stretches = stretches_of(
            cleaned, config, history.period or 1.0, settle_s, float(parts[1].position[0])
        )
        series = replace(cleaned.series, x=stretches.inputs) if settle_s else cleaned.series
        done = 0.0

        def advance(share: float) -> None:
            nonlocal done
            on_progress(done := done + share)

        def settled(description: Description) -> tuple[Rows, Rows]:
            return description.settled_rows(stretches) if settle_s else parts

        description = describe(
            stretches,
            config,
            lambda alone: _network(settled(alone)[0], config, advance),
            lambda: advance(_RESPONSES_SHARE / len(config.outputs)),
        )
        grid = Grid.of(series, history.period or 1.0, settle_s)
        result = _tested(history, cleaned.dropped, parts, settled(description), grid, description, config)
        operation = past_operation(
            config, series.x, series.y, None if history.times is None else series.position
        )
        on_progress(1.0)
        return replace(result, card=result.card.model_copy(update={"operation": operation}))


def _without_spikes(cleaned: Cleaned, config: Config, settle_s: float) -> Cleaned:
    """Rows that lie close in time show a spike by themselves; others need a rough model."""
    rows, series, settings, rough = cleaned.rows, cleaned.series, config.training, None
    steps = step_count(split(rows, cleaned.dropped, config)[0], settings)
    if not settle_s:
        rough = fit_nonlinear(rows, settings, max(300, steps // 10), 1.0, lambda _: None)
    spiked, dropped = np.asarray(spikes(rows, rough, settings.outlier_limit).any(axis=1)), cleaned.dropped
    if spiked.any():
        dropped = [
            *dropped,
            Dropped("outlier", int(spiked.sum()), "an output spikes", "training.outlier_limit"),
        ]
    if settle_s:
        series.y[spikes(series, None, settings.outlier_limit)] = np.nan
    else:
        series.y[np.isin(series.position, rows.position[spiked])] = np.nan
    return replace(cleaned, rows=rows[~spiked], dropped=dropped)


def _network(rows: Rows, config: Config, advance: OnProgress) -> Model:
    steps = step_count(rows, config.training)
    all_steps = len(PRIOR_FACTORS) * trial_steps(steps) + steps

    def count(more: int) -> None:
        advance(_NETWORK_SHARE * more / all_steps)

    return fit_nonlinear(
        rows, config.training, steps, choose_prior(rows, config.training, steps, count), count
    )


def _tested(
    history: History,
    dropped: list[Dropped],
    as_read: tuple[Rows, Rows],
    settled: tuple[Rows, Rows],
    grid: Grid,
    description: Description,
    config: Config,
) -> Trained:
    (trained, held), timed = settled, history.times is not None
    fitted = levelled(description.model(with_held_out=True), trained, held)
    before_held = levelled(description.model(with_held_out=False), trained)
    moved = movements(config, trained.x, grid, find_steps(grid), fitted, timed=timed)
    is_stepped = np.array([name in moved and moved[name].is_stepped for name in config.inputs])
    errors = np.sqrt(description.slope_variances(trained.sample()))
    model, contradicted = honour_signs(fitted, errors, is_stepped, declared_signs(config), trained)

    # Judged before the declared signs: a history that contradicts them is no test of them.
    moving = [each for each in moved.values() if each.manner != "rests"]
    is_tried = bool(grid.settle_s and moving) and all(
        each.is_stepped and each.manner == "held" for each in moving
    )
    caveats = output_caveats(config, trained, held, before_held(held.x), is_stepped=is_tried)
    unpredicted = {caveat.names[0] for caveat in caveats if caveat.code == "output_not_predicted"}
    gains, doubts = judge_gains(config, model, description, moved, trained, contradicted, unpredicted)
    by_curve = scores(held.y, before_held(held.x))
    shipped = scores(held.y, before_held(held.x) + model(held.x) - fitted(held.x))
    outputs = []
    for at, ((name, tag), column) in enumerate(zip(config.outputs.items(), as_read[0].y.T, strict=True)):
        in_time = _in_time(config, description, model, trained, at, grid.settle_s) if grid.settle_s else {}
        if timed and name not in unpredicted:
            with_noises = grid.settle_s > 0 or not config.steady_state.window_s
            in_time["knowledge"] = description.knowledge(
                at, doubts[:, at], shipped[at].rmse, with_noises=with_noises, is_zoned=history.zoned
            )
        ends = {"low": np.nanmin(column), "high": np.nanmax(column)}
        outputs.append(
            Prediction(name=name, unit=tag.unit, gains=gains[name], **ends, **asdict(shipped[at]), **in_time)
        )
    card = ModelCard(
        inputs=[
            Variable(
                name=name, unit=tag.unit, low=column.min(), high=column.max(), whole=_is_whole(tag, column)
            )
            for (name, tag), column in zip(config.inputs.items(), as_read[0].x.T, strict=True)
        ],
        outputs=outputs,
        envelope=fit_envelope(trained.x, held.x, config.training.seed),
        caveats=[*caveats, *setpoint_caveats(config, moved, trained.x), *sign_caveats(config, contradicted)],
        traces=recent_traces(history, config),
        terms=description.basis.terms if timed else None,
    )
    return Trained(
        history=history,
        dropped=dropped,
        rows_used=sum(map(len, as_read)),
        rows_held_out=len(as_read[1]),
        trained=trained,
        held=held,
        model=model,
        before_held=before_held,
        network_scores=by_curve,
        linear_scores=scores(held.y, fit_linear(trained)(held.x)),
        use_linear=description.is_straight,
        movements=moved,
        card=card,
    )


def _in_time(
    config: Config, description: Description, model: Model, rows: Rows, output: int, pace_s: float
) -> dict[str, Any]:
    """The card's fields on how an output answers in time."""
    responses = description.responses(output, model, rows.x.mean(axis=0), pace_s)
    setpoints = [at for at, name in enumerate(config.inputs) if name in config.setpoints]
    tag = list(config.outputs.values())[output]
    return {
        "lag": description.lag(output, pace_s),
        "responses": {name: responses.of_input(at) for at, name in enumerate(config.inputs)},
        "settling_s": responses.settling_s(setpoints, description.noise(output))
        + tag.is_sampled * tag.dead_time_s,
    }


def _is_whole(tag: Input, column: Floats) -> bool:
    """A row that caught a count as it changed may hold a fraction."""
    is_finer = min(tag.max_move or 1, tag.resolution or 1) < 1
    return bool(
        not is_finer and np.ptp(column) >= 1 and np.mean(np.abs(column - column.round()) < 1e-6) >= 0.99
    )
