"""Passes what was learned of the plant from one model to the next."""

from dataclasses import replace

import numpy as np

from advisor.advice.belief.basis import DRIFT, LEVEL, Basis, choose_terms
from advisor.advice.belief.belief import outputs_to_learn_from
from advisor.advice.belief.estimator import CHANGES, Estimate
from advisor.advice.belief.memory import Memory, Tuning, packed, unpacked
from advisor.advice.belief.prior import Prior, tamed
from advisor.advice.belief.readings import Start
from advisor.model.arrays import Floats
from advisor.model.knowledge import Knowledge, Terms
from advisor.model.plant import PlantModel

_MISFIT = 0.002  # of the swing: two models differ by more than any polynomial


def with_terms(plant: PlantModel, memory: Memory, prior: Prior, present: Floats) -> Memory:
    """Ready for this model. Under a new one, the old belief at each visit counts as a measurement there."""
    if memory.terms is not None and not memory.has_new_model:
        return memory
    names, points = list(plant.config.inputs), memory.visits().inputs
    basis, outputs = Basis(_terms_for(plant, prior, present), names), dict(memory.outputs)
    model = outputs_to_learn_from(plant, prior, points)
    for column, (name, known) in enumerate(memory.outputs.items()):
        knowledge, gaps = None, unpacked(known.at_visits) - model[: len(known.at_visits) // 8, column]
        if known.knowledge is not None and memory.terms is not None and (usable := np.abs(gaps) < 1e20).any():
            old, start = Estimate.of(known.knowledge), Start.of(plant, prior, basis, name, None)
            own, before = prior.outputs[column], _features(Basis(memory.terms, names), points[usable])
            doubts = own.change_sizes(basis, basis.rescaled(prior.per_span)) * start.variances.get(
                CHANGES[0], 1.0
            )
            new = replace(start.estimate, covariance=start.estimate.covariance + np.diag(doubts)).given(
                _features(basis, points[usable]),
                gaps[usable] + before @ old.mean,
                before @ old.covariance @ before.T + (_MISFIT * own.swing) ** 2 * np.eye(len(before)),
            )
            new.mean[[LEVEL, DRIFT]] += old.mean[DRIFT] * np.array([-1.0, 1.0])
            knowledge = Knowledge(
                **new.packed(),
                transient_s=start.dynamics.transient_s,
                stated_dead_time_s=start.dynamics.stated_dead_time_s,
                variances=known.knowledge.variances,
                time=old.time,
            )
        update = {"knowledge": knowledge, "at_visits": packed(model[:, column]), "tuning": Tuning()}
        outputs[name] = known.model_copy(update=update)
    return memory.model_copy(update={"terms": basis.terms, "has_new_model": False, "outputs": outputs})


def _terms_for(plant: PlantModel, prior: Prior, present: Floats) -> Terms:
    if plant.card is not None and plant.card.terms is not None:
        return plant.card.terms
    config, centre = plant.config, tamed(plant, present)
    for at, name in enumerate(config.inputs):
        trained = plant.trained.get(name)
        centre[at] = np.mean(
            plant.full_bounds.get(name) or ((trained.low, trained.high) if trained else centre[at])
        )
    is_setpoint = [name in config.setpoints for name in config.inputs]
    return choose_terms(
        list(config.inputs), centre, prior.per_span, is_setpoint, has_time=config.steady_state.window_s > 0
    )


def _features(basis: Basis, points: Floats) -> Floats:
    """Of the steady output, with no passing upset."""
    features = np.zeros((len(points), basis.size))
    features[:, [LEVEL, DRIFT]], features[:, basis.steady] = 1.0, basis.steady_terms(points)
    return features
