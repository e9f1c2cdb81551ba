"""The part of the config that the display is drawn from: no addresses, paths or users."""

import re
from collections.abc import Mapping

from advisor.advice.records import Record
from advisor.config import Config
from advisor.config.base import Labelled
from advisor.config.tags import Tag
from advisor.web.operators import actions_are_on


class Item(Record):
    title: str
    description: str
    unit: str
    tag: str = ""  # what the control system calls it
    entry_tag: str = ""  # for a setpoint, where its value is entered
    adjustable: tuple[float, float] | None = None
    average_s: float | None = None  # for a limit on a mean over time


class Layout(Record):
    name: str
    interval_s: float
    actions: bool
    tests: bool  # the config allows them
    # By table, because an objective or a constraint may share its name with a tag.
    items: dict[str, dict[str, Item]]
    loads: list[str]  # the measured inputs
    labs: list[str]  # the outputs that take laboratory results
    money: Item | None


def layout_of(config: Config) -> Layout:
    tables: dict[str, Mapping[str, Labelled]] = {
        "tags": {**config.inputs, **config.outputs, **config.signals},
        "objectives": config.objectives,
        "constraints": config.constraints,
        "prices": config.prices,
        "balances": config.balances,
    }
    items = {
        table: {name: _item(name, entry) for name, entry in entries.items()}
        for table, entries in tables.items()
    }
    tags = items["tags"]
    for name, setpoint in config.setpoints.items():
        entry = tags[setpoint.entered or name]
        tags[name] = tags[name].model_copy(update={"entry_tag": entry.tag or tags[name].tag})
        if entry.title == setpoint.entered:
            tags[entry.title] = entry.model_copy(update={"title": f"{tags[name].title}, as entered"})
    return Layout(
        name=config.name,
        interval_s=config.schedule.interval_s,
        actions=actions_are_on(config),
        tests=config.moves.tests,
        items=items,
        loads=[name for name in config.inputs if name not in config.setpoints],
        labs=[name for name, tag in config.outputs.items() if tag.lab],
        money=config.money and _item("Earnings", config.money),
    )


def _item(name: str, entry: Labelled) -> Item:
    return Item(
        title=entry.title(name),
        description=entry.description,
        unit=entry.unit,
        tag=_control_tag(entry) if isinstance(entry, Tag) else "",
        adjustable=getattr(entry, "adjustable", None),
        average_s=getattr(entry, "average_s", None),
    )


def _control_tag(tag: Tag) -> str:
    """'FIC201.SP' for 'ns=2;s=FIC201.SP'. A numbered node has no name, so the historian's serves if given."""
    identifier = re.sub(r"^(ns=\d+|nsu=[^;]+);", "", tag.node or "")
    return identifier[2:] if identifier.startswith("s=") else tag.column or identifier
