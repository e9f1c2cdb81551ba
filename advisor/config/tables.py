"""The tables of one plant unit's config, and what follows from them."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator

from advisor.config.base import Name, Section
from advisor.config.connection import Plant, Publish, WriteBack
from advisor.config.goals import Balance, Constraint, Money, Objective, Policy, Price
from advisor.config.history import Data, Training
from advisor.config.service import Http, Log, StateFolder, User
from advisor.config.tags import Tag
from advisor.config.tuning import Bias, ModelFile, Moves, Optimizer, Schedule, SteadyState
from advisor.config.variables import Input, Output
from advisor.errors import InputError

CONFIG_VERSION = 1


def _empty_table() -> Any:
    """A default that is validated like a table in the file, so that its paths start at the file."""
    return Field(default_factory=dict)


class Tables(Section):
    version: int = CONFIG_VERSION
    name: str = Field(min_length=1, max_length=64)
    plant: Plant | None = None  # not needed to train, replay or optimise offline
    servers: dict[Name, Plant] = {}
    model: ModelFile
    inputs: dict[Name, Input]
    outputs: dict[Name, Output] = Field(min_length=1)
    signals: dict[Name, Tag] = {}
    constants: dict[Name, float] = {}
    prices: dict[Name, Price] = {}
    derived: dict[Name, str] = {}
    objectives: dict[Name, Objective]
    constraints: dict[Name, Constraint] = {}
    money: Money | None = None
    balances: dict[Name, Balance] = {}
    moves: Moves = _empty_table()
    policy: Policy = _empty_table()
    schedule: Schedule = _empty_table()
    optimizer: Optimizer = _empty_table()
    steady_state: SteadyState = _empty_table()
    bias: Bias = _empty_table()
    publish: Publish = _empty_table()
    write_back: WriteBack | None = None
    http: Http = _empty_table()
    users: dict[str, User] = {}
    state: StateFolder = _empty_table()
    log: Log = _empty_table()
    data: Data = _empty_table()
    training: Training = _empty_table()

    _file: Path = PrivateAttr(default=Path("config"))
    _server: str | None = PrivateAttr(default=None)

    @property
    def file(self) -> Path:
        """Where it was read from, for messages."""
        return self._file

    @cached_property
    def setpoints(self) -> dict[str, Input]:
        return {name: tag for name, tag in self.inputs.items() if tag.bounds is not None}

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: tag.bounds for name, tag in self.inputs.items() if tag.bounds is not None}

    @cached_property
    def tags(self) -> dict[str, Tag]:
        """Everything that is read: all inputs, the measured outputs, and the signals.

        A config whose inputs have no nodes yet is for exports alone, where any output may be measured.
        """
        is_wired = any(tag.node for tag in self.inputs.values())
        measured = {name: tag for name, tag in self.outputs.items() if tag.node or not is_wired}
        return {**self.inputs, **measured, **self.signals}

    @cached_property
    def nodes(self) -> dict[str, str]:
        """The node id of each tag that is read from `plant`."""
        return {name: tag.node for name, tag in self.tags.items() if tag.node and tag.server == self._server}

    def by_server(self) -> dict[str, Self]:
        """This config as "plant", then for each of [servers] a copy that has it as its `plant`."""
        views = {"plant": self}
        for name, server in self.servers.items():
            views[name] = self.replaced(plant=server, servers={}, write_back=None)
            views[name]._server = name
        return views

    def replaced(self, **tables: object) -> Self:
        """A copy with other tables, which are not checked."""
        config = self.model_copy(update=tables)
        for derived in ("setpoints", "bounds", "tags", "nodes"):
            config.__dict__.pop(derived, None)
        return config

    def title(self, name: str) -> str:
        """What operators call an input, output or signal."""
        return (self.inputs.get(name) or self.outputs.get(name) or self.signals[name]).title(name)

    def connected_plant(self) -> Plant:
        """The plant's settings, for the commands that cannot work without a connection."""
        if self.plant is None:
            raise InputError(f'{self.file}: add a [plant] table with endpoint = "opc.tcp://HOST:PORT".')
        for table, tags in (("inputs", self.inputs), ("signals", self.signals)):
            if missing := [f"{table}.{name}" for name, tag in tags.items() if tag.node is None]:
                raise InputError(
                    f"{self.file}: add a `node` to {', '.join(missing)}. `advisor browse` lists node ids."
                )
        return self.plant

    @field_validator("version")
    @classmethod
    def _is_known_version(cls, version: int) -> int:
        if version != CONFIG_VERSION:
            raise ValueError(f"this release reads config version {CONFIG_VERSION}; upgrade advisor")
        return version

    @field_validator("name")
    @classmethod
    def _fits_in_a_urn(cls, name: str) -> str:
        if not all(letter.isalnum() or letter in "._- " for letter in name):
            raise ValueError("use letters, digits, spaces, '.', '_' and '-' only")
        return name
