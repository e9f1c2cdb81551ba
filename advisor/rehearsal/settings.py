"""The config of a rehearsal: the plant's own problem, with none of its servers, files or users."""

import math
import secrets
from pathlib import Path
from typing import NamedTuple, TypeVar

from advisor.config import Config
from advisor.config.connection import Plant, Publish
from advisor.config.service import Http, StateFolder, User
from advisor.config.tags import Tag
from advisor.config.tuning import Schedule
from advisor.errors import InputError
from advisor.model.expressions import Expression
from advisor.model.plant import PlantModel
from advisor.web.layout import layout_of

HOST = "127.0.0.1"
NAMESPACE = "urn:advisor:stand-in"
OPERATOR = "operator"

# In real seconds. The first two leave a small computer time for a read and for a cycle.
_SHORTEST_SAMPLE_S, _SHORTEST_CYCLE_S, _USUAL_WINDOW_S = 0.1, 1.0, 10.0
_FEWEST_SAMPLES = 10  # in a window, to tell noise from a move
_TOP_SPEED = 10_000.0
# Where a tag is found on the real plant, and how its instrument fails. The stand-in has neither.
_WIRING = ("index", "field", "server", "scale", "offset", "stale_s", "flatline_s")

AnyTag = TypeVar("AnyTag", bound=Tag)


class Ports(NamedTuple):
    plant: int
    opcua: int
    http: int


def pace_s(config: Config) -> float:
    """The plant's own time scale."""
    return config.steady_state.window_s or config.schedule.interval_s


def checked_speed(config: Config, speed: float | None) -> float:
    """By default a window passes in ten seconds, or with no window a cycle in two."""
    window_s = config.steady_state.window_s
    longest_sample_s = window_s / _FEWEST_SAMPLES if window_s else math.inf
    top = min(max(longest_sample_s / _SHORTEST_SAMPLE_S, 1.0), _TOP_SPEED)
    if speed is None:
        usual = window_s / _USUAL_WINDOW_S or config.schedule.interval_s / (2 * _SHORTEST_CYCLE_S)
        return min(max(round(usual), 1), top)
    if not 1 <= speed <= top:
        raise InputError(
            f"--speed: give from 1 to {top:g}. Any faster, the plant could not be sampled often enough."
        )
    return speed


def rehearsal_config(plant: PlantModel, speed: float, ports: Ports, state_dir: Path) -> Config:
    """Signals other than values entered and prices are left out, with the conditions that rest on them.

    So the stand-in always runs, with every loop in automatic. Its meters never fail, so it has no balances.
    """
    config, formulas = plant.config, plant.formulas
    nodes = _node_ids(config)
    modelled = {tag.entered for tag in config.setpoints.values()} | {p.signal for p in config.prices.values()}

    def rewired(name: str, tag: AnyTag) -> AnyTag:
        unwired = {key: field.default for key, field in type(tag).model_fields.items() if key in _WIRING}
        return tag.model_copy(update={**unwired, "node": nodes.get(name)})

    def needs_signals(condition: Expression | None) -> bool:
        return condition is not None and bool(condition.names & (config.signals.keys() - modelled))

    inputs = {name: rewired(name, tag) for name, tag in config.inputs.items()}
    for name, condition in formulas.locks.items():
        if needs_signals(condition):
            inputs[name] = inputs[name].model_copy(update={"locked": False})
    steady = config.steady_state
    sample_s = steady.sample_period and max(steady.sample_period, _SHORTEST_SAMPLE_S * speed)
    running = None if needs_signals(formulas.running) else steady.running
    return config.replaced(
        name=f"{config.name[:54]} rehearsal",
        plant=Plant(endpoint=f"opc.tcp://{HOST}:{ports.plant}", security="none"),
        servers={},
        write_back=None,
        publish=Publish(endpoint=f"opc.tcp://{HOST}:{ports.opcua}", security="none"),
        http=Http(listen=f"{HOST}:{ports.http}"),
        users={OPERATOR: User.model_validate({"password": secrets.token_hex(6)})},
        state=StateFolder(dir=state_dir),
        inputs=inputs,
        outputs={name: rewired(name, tag) for name, tag in config.outputs.items()},
        signals={name: rewired(name, tag) for name, tag in config.signals.items() if name in modelled},
        balances={},
        steady_state=steady.model_copy(update={"sample_s": sample_s, "running": running}),
        schedule=_schedule(config.schedule, speed),
    )


def _schedule(own: Schedule, speed: float) -> Schedule:
    interval_s = max(own.interval_s, _SHORTEST_CYCLE_S * speed)
    return Schedule(
        interval_s=interval_s,
        deadline_s=0.75 * interval_s / speed,  # a deadline is in real seconds
        valid_for_s=max(own.valid_for, 5 * interval_s),
    )


def _node_ids(config: Config) -> dict[str, str]:
    """For each tag that is read. It keeps the name that operators know it by, unless two share that."""
    items = layout_of(config).items["tags"]
    read = [name for name in config.tags if not (name in config.outputs and config.outputs[name].lab)]
    shown = [items[name].tag or name for name in read]
    return {
        name: f"nsu={NAMESPACE};s={tag if shown.count(tag) == 1 else f'{tag} ({name})'}"
        for name, tag in zip(read, shown, strict=True)
    }
