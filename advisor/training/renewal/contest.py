"""Trains a new model without the latest rows, and sets it against the one in force."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from advisor.advice import State
from advisor.config.tuning import ModelFile
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.files import write_whole
from advisor.training.fitting.pipeline import Trained, train_model
from advisor.training.renewal.comparison import LEAST_ROWS, Comparison, compare, open_balances
from advisor.training.renewal.unseen import at_rest, split


def dated(trained: Trained, history: History) -> Trained:
    """With the end of its history in its card, so that a later contest knows which rows it has seen."""
    if history.times is None or not history.dated:
        return trained
    return replace(trained, card=trained.card.model_copy(update={"learned_until": float(history.times[-1])}))


def challenge(
    in_force: PlantModel,
    history: History,
    state: State | None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> tuple[Trained | None, Comparison]:
    """No model is trained on a history that cannot give a better one. The one returned is the one tested."""
    config = in_force.config
    earlier, latest = split(history, in_force.card.learned_until if in_force.card else None)
    unseen = at_rest(latest, in_force)
    if len(unseen.inputs) < LEAST_ROWS:
        why = (
            f"Only {len(unseen.inputs)} steady rows are late enough for neither model to have seen them, "
            f"and a comparison needs {LEAST_ROWS}. Export a later or longer period."
        )
        return None, Comparison(False, [why], rows=len(unseen.inputs))
    if faults := list(open_balances(in_force, at_rest(earlier, in_force))):
        return None, Comparison(False, faults)
    trained = dated(train_model(earlier, config, on_progress), earlier)
    with tempfile.TemporaryDirectory() as folder:
        write_whole(path := Path(folder, "new.onnx"), trained.onnx())
        new = PlantModel(config.replaced(model=ModelFile(path=path)))
    return trained, compare(in_force, new, unseen, state)
