"""One look at the plant's tags, for commissioning. It reads only."""

import math
from dataclasses import dataclass, field

from advisor.advice.reading import Reading, is_in_range, is_number
from advisor.config import Config
from advisor.config.tags import Tag
from advisor.errors import ended
from advisor.opcua.certificates import Pki
from advisor.opcua.client.browse import units_of
from advisor.opcua.client.faults import explain
from advisor.opcua.client.known_nodes import KnownNodes
from advisor.opcua.client.reader import ServerMemory, TagReader
from advisor.opcua.client.readings import type_name
from advisor.opcua.client.session import Session
from advisor.opcua.client.targets import CODES, Targets
from advisor.opcua.values import Variable, variables


@dataclass(frozen=True)
class TagRow:
    name: str
    node: str
    reading: Reading
    type: str
    unit: str


@dataclass
class Survey:
    rows: list[TagRow] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


async def survey(config: Config, endpoint: str) -> Survey:
    """Raises PlantUnreachable."""
    pki = Pki.of(config)
    session = Session(endpoint, config.connected_plant(), pki)
    await session.open()
    try:
        reader = TagReader(config, session, ServerMemory(KnownNodes(config.state.dir, may_write=False)))
        await reader.start()
        found = await _survey_tags(config, reader)
        if found.problems and session.channel.is_discovery_server:
            found.problems.insert(0, str(await session.channel.as_discovery_server()))
        if config.write_back:
            found.problems += await _write_back_problems(config, reader)
        return found
    except Exception as error:
        raise explain(error, endpoint, pki) from error
    finally:
        await session.close()


async def _survey_tags(config: Config, reader: TagReader) -> Survey:
    readings, values, nodes = await reader.read_once_awake(), reader.values, reader.locator.nodes
    units = dict(zip(nodes, await units_of(reader.session, list(nodes.values())), strict=True))
    found = Survey()
    for name, reading in readings.items():
        tag, theirs = config.tags[name], units.get(name, "")
        is_scaled = (tag.scale, tag.offset) != (1, 0)
        kind = type_name(values[name]) if name in values else "Null"
        unit = tag.unit or ("" if is_scaled else theirs)
        found.rows.append(TagRow(name, tag.source, reading, kind.replace("Null", "-"), unit))
        if problem := _problem(tag, reading):
            found.problems.append(f"{name} ({tag.source}) {problem}")
        if tag.unit and theirs and not is_scaled and _plain(tag.unit) != _plain(theirs):
            found.warnings.append(
                f"{name} is in '{theirs}' on the server and '{tag.unit}' here. Does it need a `scale`?"
            )
        if tag.stale_s and name in values and reading.quality == "good" and not values[name].SourceTimestamp:
            found.warnings.append(
                f"{name} has no source timestamp, so `stale_s` may miss a frozen source. Add a `flatline_s`."
            )
        low, high = config.bounds.get(name, (-math.inf, math.inf))
        if reading.value < low or reading.value > high:
            found.warnings.append(
                f"{name} is at {reading.value:.6g}, outside its bounds [{low:g}, {high:g}]."
            )
    return found


def _problem(tag: Tag, reading: Reading) -> str | None:
    if reading.quality == "limited":
        return f"""{reading.cause} If it is right there, add accept = ["limited"]."""
    if reading.cause:
        return reading.cause
    if reading.detail == "BadAttributeIdInvalid":
        return "is a folder or an object, which has no value. `advisor browse --under` lists the tags in it."
    if reading.quality == "missing":
        return f"was not found: {ended(reading.detail)} `advisor browse` lists node ids."
    if reading.quality == "uncertain" and "uncertain" not in tag.accept:
        return f'is uncertain: {reading.detail}. Check the tag on the server, or add accept = ["uncertain"].'
    if reading.quality == "bad":
        cure = 'Check the tag on the server; if it is Good only while watched, set plant.read = "subscribe".'
        return f"is {reading.quality}: {reading.detail}. {cure}"
    if not is_number(reading.value):
        return f"is {reading.value:.6g}, which is not a real reading. Check the instrument."
    if not is_in_range(tag, reading.value):
        return f"is {reading.value:.6g}, outside its valid_range. Check the instrument, and `scale`."
    if tag.stale_s and reading.age_s is not None and reading.age_s > tag.stale_s:
        return f"is {reading.age_s:.0f} s old, over its stale_s. Check the source, or raise that limit."
    return None


async def _write_back_problems(config: Config, reader: TagReader) -> list[str]:
    assert config.write_back is not None
    published = {f"values.{variable.path}": variable for variable in variables(config)}
    problems = []
    for key, target in (await Targets(config, reader).current()).items():
        try:
            target.cast(_sample(published[key], config, reader.session) if key in published else True)
            if not target.is_writable:
                raise ValueError("this login may not write it")
        except ValueError as error:
            problems.append(f"write_back.{key} ({target.text}): {error}.")
    return problems


def _sample(variable: Variable, config: Config, session: Session) -> object:
    """A value as demanding as any that will be written."""
    if variable.type.name == "String":
        words = list(config.setpoints) if variable.path.endswith(".Setpoint") else ["text"]
        return max(CODES.get(f"values.{variable.path}", words), key=len)
    if variable.type.name == "DateTime":
        return session.server_time()
    if variable.type.name != "Double":
        return 1
    number = max(variable.range or (1.0,), key=abs)
    return [number] * config.optimizer.archive_size if variable.is_array else number


def _plain(unit: str) -> str:
    return "".join(unit.replace("³", "3").replace("²", "2").replace("°", "deg").lower().split())
