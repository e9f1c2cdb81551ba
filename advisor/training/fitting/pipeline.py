"""From a history to a tested model."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from advisor.config import Config
from advisor.config.tags import Tag
from advisor.model.arrays import Floats
from advisor.model.card import ModelCard, Prediction, Variable
from advisor.model.formulas import Formulas
from advisor.training.exports.history import History
from advisor.training.fitting.caveats import output_caveats, setpoint_caveats
from advisor.training.fitting.cleaning import Dropped, Rows, averaged, clean, settling_time
from advisor.training.fitting.enough import check_config_fits, split
from advisor.training.fitting.export import to_onnx
from advisor.training.fitting.fit import Model, fit_linear, fit_nonlinear, rows_per_fact, spikes, step_count
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.region import fit_envelope, inside
from advisor.training.fitting.scores import Score, scores

OnProgress = Callable[[float], None]  # is told the share of the work that is done


@dataclass(frozen=True)
class Trained:
    history: History
    dropped: list[Dropped]
    trained: Rows
    held: Rows
    network: Model
    linear: Model
    network_scores: list[Score]
    linear_scores: list[Score]
    use_linear: Mask
    card: ModelCard

    def predict(self, x: Floats) -> Floats:
        return np.where(self.use_linear, self.linear(x), self.network(x))

    def onnx(self) -> bytes:
        return to_onnx(self.network, self.linear, self.use_linear, self.card)

    def summary(self) -> dict[str, Any]:
        results = zip(
            self.card.outputs, self.use_linear, self.network_scores, self.linear_scores, strict=True
        )
        by_cause = Counter(dict.fromkeys(("missing", "shutdown", "outlier", "transient"), 0))
        for rule in self.dropped:
            by_cause[rule.cause] += rule.rows
        by_cause.update(self.history.dropped)
        return {
            "rows_read": self.history.rows_read,
            "rows_used": len(self.trained) + len(self.held),
            "rows_held_out": len(self.held),
            "rows_dropped": dict(by_cause),
            "rows_dropped_by_rule": [asdict(rule) for rule in self.dropped],
            "missing_values": {name: dict(found) for name, found in self.history.missing.items() if found},
            "outputs": {
                output.name: {
                    "r2": output.r2,
                    "rmse": output.rmse,
                    "unit": output.unit,
                    "model": "linear" if is_linear else "network",
                    "network": asdict(network),
                    "linear": asdict(linear),
                }
                for output, is_linear, network, linear in results
            },
            "held_out_in_envelope": inside(self.card.envelope, self.held.calm_x),
            "warnings": [caveat.model_dump() for caveat in self.card.caveats],
            "notes": self.history.notes,
        }


def tags_to_train_on(config: Config, formulas: Formulas) -> dict[str, Tag]:
    condition = formulas.running.names if formulas.running else set()
    signals = {name: tag for name, tag in config.signals.items() if name in condition}
    return {**config.inputs, **config.outputs, **signals}


def train_model(history: History, config: Config, on_progress: OnProgress = lambda share: None) -> Trained:
    # The matrices are too small to share out, and one thread gives the same sums on every run.
    with threadpool_limits(1):
        cleaned = clean(history, config, Formulas(config))
        rows, dropped = cleaned.rows, cleaned.dropped
        history = replace(history, notes=[*history.notes, *cleaned.notes])
        check_config_fits(history, dropped, config)
        steps = step_count(len(split(rows, dropped, config)[0]), config.training)
        rough_steps, done = max(300, steps // 10), 0

        def count(more: int) -> None:
            nonlocal done
            done += more
            on_progress(done / (rough_steps + steps))

        rough = fit_nonlinear(rows, config.training, rough_steps, 1.0, count)
        spiked = spikes(rows, rough, config.training.outlier_limit).any(axis=1)
        if spiked.any():
            dropped.append(
                Dropped("outlier", int(spiked.sum()), "an output spikes", "training.outlier_limit")
            )
        rows = rows[np.asarray(~spiked)]
        trained, held = (
            averaged(part, settling_time(history, config)) for part in split(rows, dropped, config)
        )
        network = fit_nonlinear(trained, config.training, steps, rows_per_fact(trained, rough), count)
        linear = fit_linear(trained)
        return _tested(history, dropped, trained, held, network, linear, config)


def _tested(
    history: History,
    dropped: list[Dropped],
    trained: Rows,
    held: Rows,
    network: Model,
    linear: Model,
    config: Config,
) -> Trained:
    by_network, by_linear = scores(held.y, network(held.x)), scores(held.y, linear(held.x))
    use_linear = np.array([not a.rmse < b.rmse for a, b in zip(by_network, by_linear, strict=True)])
    best = [b if chosen else a for a, b, chosen in zip(by_network, by_linear, use_linear, strict=True)]
    predicted = np.where(use_linear, linear(held.calm_x), network(held.calm_x))
    card = ModelCard(
        inputs=[
            Variable(name=name, unit=tag.unit, low=column.min(), high=column.max())
            for (name, tag), column in zip(config.inputs.items(), trained.x.T, strict=True)
        ],
        outputs=[
            Prediction(
                name=name, unit=tag.unit, low=np.nanmin(column), high=np.nanmax(column), **asdict(score)
            )
            for (name, tag), column, score in zip(config.outputs.items(), trained.y.T, best, strict=True)
        ],
        envelope=fit_envelope(trained.x, held.x, config.training.seed),
        caveats=[
            *output_caveats(config, trained, held, predicted),
            *setpoint_caveats(config, trained.calm_x),
        ],
    )
    return Trained(history, dropped, trained, held, network, linear, by_network, by_linear, use_linear, card)
