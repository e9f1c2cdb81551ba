"""Whether a model can be followed.

It is worked out from the card's gains, scores and caveats whenever the model is loaded, so it holds for
cards of every version, and for the objectives and limits that the config has now.
"""

from dataclasses import dataclass
from typing import Literal

from advisor.config import Config
from advisor.model.card import Gain, ModelCard, Prediction
from advisor.model.formulas import Formulas

_WORST_R2 = -1.0  # chosen: held-out errors with twice the variance of the output itself
_FLAT = 0.01  # chosen: an error within this share of the output's level, as a meter's own may be


@dataclass(frozen=True)
class Verdict:
    code: Literal["ready", "partly_known", "not_ready"]
    message: str


def verdict_on(card: ModelCard, config: Config) -> Verdict:
    """Only the outputs on which an objective or a limit rests count."""
    verdicts: list[str] = [
        gain.verdict for gains in gains_that_count(card, config).values() for gain in gains.values()
    ]
    known, doubtful, unknown = map(verdicts.count, ("known", "doubtful", "unknown"))
    count = f"Slopes that the advice rests on: {known} known, {doubtful} doubtful, {unknown} unknown."
    unpredicted = _unpredicted(card, config)
    if unpredicted or unknown > known + doubtful:
        why = f"It cannot predict {', '.join(unpredicted)}." if unpredicted else count
        return Verdict(
            "not_ready",
            f"Do not follow this model as it is. {why} It must first learn from tests on the plant.",
        )
    if not verdicts and not any(output.gains for output in card.outputs):
        return Verdict(
            "partly_known",
            "Follow this model with care. The release that trained it did not judge its slopes. "
            "Train it again to find out whether they are known.",
        )
    if unknown or doubtful:
        return Verdict(
            "partly_known",
            f"Follow this model with care. {count} The advisor moves only where a gain exceeds its doubt.",
        )
    return Verdict("ready", "This model is fit to follow. Every slope that the advice rests on is known.")


def gains_that_count(card: ModelCard, config: Config) -> dict[str, dict[str, Gain]]:
    """By setpoint, and then by output. An input that became a setpoint after training has none."""
    used = Formulas(config).outputs_used
    return {
        name: {
            output.name: output.gains[name]
            for output in card.outputs
            if output.name in used and name in output.gains
        }
        for name, tag in config.setpoints.items()
        if tag.locked is not True
    }


def _unpredicted(card: ModelCard, config: Config) -> list[str]:
    formulas = Formulas(config)
    in_objectives = formulas.outputs_in(formulas.objectives.values())
    warned = {name for each in card.caveats if each.code == "output_not_predicted" for name in each.names}

    def scores_badly(output: Prediction) -> bool:
        # R2 says nothing of a limited output that a controller holds flat.
        is_flat = output.name not in in_objectives and output.rmse < _FLAT * abs(output.low + output.high) / 2
        return output.r2 < _WORST_R2 and not is_flat

    return [
        output.name
        for output in card.outputs
        if output.name in formulas.outputs_used and (output.name in warned or scores_badly(output))
    ]
