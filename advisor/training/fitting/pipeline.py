"""From a history to a tested model."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from advisor.config import Config
from advisor.config.tags import Tag
from advisor.config.variables import Input
from advisor.model.arrays import Floats
from advisor.model.card import Lag, ModelCard, Prediction, Variable
from advisor.model.formulas import Formulas
from advisor.training.exports.history import History
from advisor.training.fitting.caveats import output_caveats, setpoint_caveats, sign_caveats
from advisor.training.fitting.cleaning import Dropped, Rows, averaged, clean, settling_time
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
from advisor.training.fitting.lags import assumed_lag, estimate_lag
from advisor.training.fitting.model import Model
from advisor.training.fitting.movement import Movement, movements
from advisor.training.fitting.region import fit_envelope
from advisor.training.fitting.scores import Score, scores, step_skills
from advisor.training.fitting.signs import declared_signs, honour_signs
from advisor.training.fitting.slopes import reconcile
from advisor.training.fitting.steps import Grid, Responses, Steps, find_steps, responses
from advisor.training.operation import past_operation
from advisor.training.traces import recent_traces

OnProgress = Callable[[float], None]  # is told the share of the work that is done

_FITTING_SHARE = 0.8  # of the work
_NO_LAG = Lag(time_constant_s=0.0, error_s=0.0)


@dataclass(frozen=True)
class Trained:
    history: History
    dropped: list[Dropped]
    trained: Rows
    held: Rows
    model: Model
    network_scores: list[Score]
    linear_scores: list[Score]
    use_linear: Mask
    movements: dict[str, Movement]
    from_steps: Mask  # (inputs, outputs): the gains that steps have settled
    step_counts: list[int]  # of each input
    card: ModelCard

    def onnx(self) -> bytes:
        return to_onnx(self.model, self.card)


def tags_to_train_on(config: Config, formulas: Formulas) -> dict[str, Tag]:
    condition = formulas.running.names if formulas.running else set()
    signals = {name: tag for name, tag in config.signals.items() if name in condition}
    return {**config.inputs, **config.outputs, **signals}


def train_model(history: History, config: Config, on_progress: OnProgress = lambda share: None) -> Trained:
    # The matrices are too small to share out, and one thread gives the same sums on every run.
    with threadpool_limits(1):
        cleaned = clean(history, config, Formulas(config))
        rows, dropped, settle_s = cleaned.rows, cleaned.dropped, settling_time(history, config)
        history = replace(history, notes=[*history.notes, *cleaned.notes])
        check_config_fits(history, dropped, config)
        steps = step_count(split(rows, dropped, config)[0], config.training)
        rough_steps, done = max(300, steps // 10), 0

        all_steps = rough_steps + len(PRIOR_FACTORS) * trial_steps(steps) + steps

        def count(more: int) -> None:
            nonlocal done
            done += more
            on_progress(_FITTING_SHARE * done / all_steps)

        rough = fit_nonlinear(rows, config.training, rough_steps, 1.0, count)
        spiked = np.asarray(spikes(rows, rough, config.training.outlier_limit).any(axis=1))
        if spiked.any():
            dropped.append(
                Dropped("outlier", int(spiked.sum()), "an output spikes", "training.outlier_limit")
            )
        cleaned.series.y[np.isin(cleaned.series.position, rows.position[spiked])] = np.nan
        grid = Grid.of(cleaned.series, history.period or 1.0, settle_s)
        trained, held = (averaged(part, settle_s) for part in split(rows[~spiked], dropped, config))
        series = cleaned.series
        operation = past_operation(
            config, series.x, series.y, None if history.times is None else series.position
        )
        del cleaned, rows, series
        prior = choose_prior(trained, config.training, steps, count)
        done = all_steps - steps
        network = fit_nonlinear(trained, config.training, steps, prior, count)
        result = _tested(history, dropped, trained, held, grid, network, config)
        on_progress(1.0)
        return replace(result, card=result.card.model_copy(update={"operation": operation}))


def _tested(
    history: History,
    dropped: list[Dropped],
    trained: Rows,
    held: Rows,
    grid: Grid,
    fitted: Model,
    config: Config,
) -> Trained:
    timed, steps = history.times is not None, find_steps(grid)
    lags, across = _dynamics(grid, steps, config, timed=timed)
    network, linear = (reconcile(model, trained, held, across) for model in (fitted, fit_linear(trained)))
    by_network, by_linear = (scores(held.y, fit.model(held.x)) for fit in (network, linear))
    use_linear = ~(
        _misfit(network.model, by_network, held, across) < _misfit(linear.model, by_linear, held, across)
    )
    fit = linear.where(use_linear, network)
    model, contradicted = honour_signs(fit, declared_signs(config), trained)

    moved = movements(config, trained.calm_x, grid, steps, fit.model, timed=timed)
    # Judged before the declared signs: a history that contradicts them is no test of them.
    caveats = output_caveats(
        config, trained, held, fit.model(held.calm_x), step_skills(fit.model, held, across)
    )
    unpredicted = {caveat.names[0] for caveat in caveats if caveat.code == "output_not_predicted"}
    gains = judge_gains(config, model, fit, moved, trained, contradicted, unpredicted)
    outputs = zip(config.outputs.items(), trained.y.T, scores(held.y, model(held.x)), lags, strict=True)
    card = ModelCard(
        inputs=[
            Variable(
                name=name, unit=tag.unit, low=column.min(), high=column.max(), whole=_is_whole(tag, column)
            )
            for (name, tag), column in zip(config.inputs.items(), trained.x.T, strict=True)
        ],
        outputs=[
            Prediction(
                name=name,
                unit=tag.unit,
                low=np.nanmin(column),
                high=np.nanmax(column),
                gains=gains[name],
                lag=lag,
                **asdict(score),
            )
            for (name, tag), column, score, lag in outputs
        ],
        envelope=fit_envelope(trained.x, held.x, config.training.seed),
        traces=recent_traces(history, config),
        caveats=[
            *caveats,
            *setpoint_caveats(config, moved, fit.from_steps, trained.calm_x),
            *sign_caveats(config, contradicted),
        ],
    )
    counts = np.count_nonzero(steps.sizes, axis=0).tolist()
    return Trained(
        history,
        dropped,
        trained,
        held,
        model,
        by_network,
        by_linear,
        use_linear,
        moved,
        fit.from_steps,
        counts,
        card,
    )


def _dynamics(
    grid: Grid, steps: Steps, config: Config, *, timed: bool
) -> tuple[list[Lag | None], list[Responses]]:
    lags, across = [], []
    for output, tag in enumerate(config.outputs.values()):
        lags.append(estimate_lag(grid, steps, output, config) if timed else None)
        across.append(
            responses(grid, steps, output, (lags[-1] or assumed_lag(tag, config)) if timed else _NO_LAG)
        )
    return lags, across


def _misfit(model: Model, by_levels: list[Score], held: Rows, across: list[Responses]) -> Floats:
    """For each output, on held-out rows. The errors of its levels and of its steps count alike."""
    of_steps = np.nan_to_num(1 - step_skills(model, held, across), nan=1.0)
    return np.asarray(np.array([score.rmse for score in by_levels]) ** 2 * of_steps)


def _is_whole(tag: Input, column: Floats) -> bool:
    """A row that caught a count as it changed may hold a fraction."""
    is_finer = min(tag.max_move or 1, tag.resolution or 1) < 1
    return bool(
        not is_finer and np.ptp(column) >= 1 and np.mean(np.abs(column - column.round()) < 1e-6) >= 0.99
    )
