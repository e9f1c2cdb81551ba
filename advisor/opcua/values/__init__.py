"""What is published: each value's name and type, and its content for a piece of advice."""

from collections.abc import Iterator
from typing import Any

from advisor.advice import Advice, Choices
from advisor.config import Config
from advisor.opcua.values.checklist import checklist_values, checklist_variables
from advisor.opcua.values.conditions import condition_values, condition_variables
from advisor.opcua.values.front import front_variables, values
from advisor.opcua.values.outlook import outlook_values, outlook_variables
from advisor.opcua.values.track_record import track_record_values, track_record_variables
from advisor.opcua.values.variable import Variable, may_be_blank

__all__ = ["Variable", "may_be_blank", "operator_values", "values", "variables"]


def variables(config: Config) -> Iterator[Variable]:
    yield from front_variables(config)
    yield from checklist_variables(config)
    yield from condition_variables(config)
    yield from outlook_variables(config)
    yield from track_record_variables(config)


def operator_values(config: Config, advice: Advice, choices: Choices) -> dict[str, Any]:
    """The rest beside `values`: the move and the day's conditions, which the advice alone does not give."""
    return (
        checklist_values(config, advice)
        | condition_values(config, advice, choices)
        | outlook_values(config, advice)
        | track_record_values(config, advice)
    )
