"""One plant unit's whole config: its tables, once the checks that span them have passed."""

from typing import Self

from pydantic import ValidationInfo, model_validator

from advisor.config.connection import check_servers
from advisor.config.published import published_names
from advisor.config.tables import Tables
from advisor.config.uses import note_uses
from advisor.errors import suggest

MAX_TAGS = 2000


class Config(Tables):
    @model_validator(mode="after")
    def _is_a_whole_problem(self, info: ValidationInfo) -> Self:
        self._file = (info.context or {}).get("file", self._file)
        if not self.setpoints:
            raise ValueError("inputs: no input is a setpoint. Give at least one `bounds = [low, high]`")
        if not self.objectives:
            raise ValueError("objectives: give at least one [objectives.NAME] table")
        if len(self.inputs) + len(self.outputs) + len(self.signals) > MAX_TAGS:
            raise ValueError(f"more than {MAX_TAGS} tags: split the plant into units, one config each")
        if self.moves.cost is not None and self.money is None and len(self.objectives) > 1:
            raise ValueError("moves.cost: with several objectives it is in money. Add [money], or remove it")
        self._check_names_are_unique()
        tables = ("inputs", "outputs", "signals")
        tags = {f"{table}.{name}": tag for table in tables for name, tag in getattr(self, table).items()}
        check_servers(self.plant, self.servers, tags)
        self._check_sources_are_unique()
        self._check_references()
        note_uses(self)
        if self.write_back is not None:
            self.write_back.check_against(self.nodes, published_names(self))
        return self

    @property
    def longest_mean_s(self) -> float:
        """Of the limits on a mean; 0 if there is none."""
        return max((limit.average_s or 0.0 for limit in self.constraints.values()), default=0.0)

    def _check_names_are_unique(self) -> None:
        table_of: dict[str, str] = {}
        for table in ("inputs", "outputs", "signals", "constants", "prices", "derived"):
            for name in getattr(self, table):
                if table_of.setdefault(name, table) != table:
                    raise ValueError(f"{table}.{name}: the name is taken by [{table_of[name]}]; rename one")

    def _check_sources_are_unique(self) -> None:
        owner: dict[tuple[str, str, float, float], str] = {}
        for table in ("inputs", "outputs"):
            for name, tag in getattr(self, table).items():
                for key, source in (("node", tag.source), ("column", tag.column or name)):
                    first = owner.setdefault((key, source, tag.scale, tag.offset), name)
                    if source and first != name:
                        fault = f"{source!r} is also the {key} of {first}"
                        raise ValueError(f"{table}.{name}.{key}: {fault}. Correct one of them")

    def _check_references(self) -> None:
        signals = {f"inputs.{name}.entered": tag.entered for name, tag in self.inputs.items()}
        signals |= {f"prices.{name}.signal": price.signal for name, price in self.prices.items()}
        for key, signal in signals.items():
            if signal is not None and signal not in self.signals:
                raise ValueError(f"{key}: '{signal}' is not in [signals]. {suggest(signal, self.signals)}")
        for output, tag in self.outputs.items():
            for name in tag.gains.keys() - self.inputs.keys():
                cure = suggest(name, self.inputs)
                raise ValueError(f"outputs.{output}.gains: '{name}' is not an input. {cure}")
        policy = self.policy
        for name in [*policy.weights, *policy.limits, *filter(None, [policy.objective])]:
            if name not in self.objectives:
                raise ValueError(f"policy: '{name}' is not an objective. {suggest(name, self.objectives)}")
