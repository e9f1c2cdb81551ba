"""All that either release offered to programs is offered still.

`data/released.json` holds what these same functions found in each. Add to it; never take from it.
"""

import ast
import dataclasses
import inspect
import json
import re
import typing
from pathlib import Path

import numpy as np
import pytest
import typer.main
from asyncua import Client
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from typer.testing import CliRunner

import advisor
from advisor.cli.main import app
from advisor.config import Config
from simulator import datasets
from simulator.__main__ import _parser
from simulator.scenarios import SCENARIOS
from tests.support.plants import boiler_outputs, write_boiler
from tests.support.processes import Daemon
from tests.support.threaded_plant import ThreadedPlant

ROOT = Path(advisor.__file__).parents[1]
RELEASED = Path(__file__).parent / "data" / "released.json"


def commands(command=None, path="advisor"):
    command = command or typer.main.get_command(app)
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} argument {number}" for number in range(1, len(arguments) + 1))
    yield from (f"{path} {flag}" for each in command.params if each not in arguments for flag in each.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def simulator():
    yield from (flag for action in _parser()._actions for flag in action.option_strings)
    yield from (f"--scenario {name}" for name in SCENARIOS)
    yield from (f"--history {name}" for name in next(datasets.history_rows(0.01, SCENARIOS["nominal"], 0)))
    yield from (f"--design {name}" for name in next(datasets.design_rows(1, 0)))


def config_keys(annotation=Config, path=""):
    """With the words that each may be set to. A key's environment variable follows from its path."""
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{path}={word}" for word in typing.get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield (inner := f"{path}.{field.alias or key}".lstrip("."))
            yield from config_keys(field.annotation, inner)
    else:
        for argument in typing.get_args(annotation):
            yield from config_keys(argument, path)


def reason_codes():
    """Among the words that the source gives out; not those that it only looks for."""
    for path in (ROOT / "advisor").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        tests = [node for node in nodes if isinstance(node, ast.Compare | ast.Set)]
        sought = {inner for node in tests for inner in ast.walk(node)}
        sought |= {key for node in nodes if isinstance(node, ast.Dict) for key in node.keys}
        yield from (node.value for node in nodes if isinstance(node, ast.Constant) and node not in sought)


def alerts():
    return re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text(encoding="utf-8"))


def optimizer():
    for position, each in enumerate(inspect.signature(advisor.optimize).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else position
        yield f"{place} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}")
    yield from (f"Result.{field.name}" for field in dataclasses.fields(advisor.Result))
    yield from (f"advisor.{name}" for name in advisor.__all__)


def routes(daemon):
    """With their parameters, and the JSON keys and words of each request and answer."""
    api = json.loads(daemon.get("/openapi.json")[1])
    seen = set()

    def keys(schema, path):
        if (name := schema.get("$ref", "").rpartition("/")[2]) and name not in seen:
            seen.add(name)
            yield from keys(api["components"]["schemas"][name], path)
            seen.remove(name)
        yield from (
            f"{path}={word}" for word in schema.get("enum", [schema["const"]] if "const" in schema else [])
        )
        for key, inner in schema.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from keys(inner, f"{path}.{key}")
        for inner in (
            schema.get("items"),
            schema.get("additionalProperties"),
            *schema.get("anyOf", []),
            *schema.get("oneOf", []),
        ):
            if isinstance(inner, dict):
                yield from keys(inner, path)

    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            yield (route := f"{method.upper()} {path}")
            yield from (f"{route} ?{parameter['name']}" for parameter in operation.get("parameters", []))
            for side, body in (
                ("in", operation.get("requestBody", {})),
                ("out", operation["responses"]["200"]),
            ):
                yield from keys(
                    body.get("content", {}).get("application/json", {}).get("schema", {}), f"{route} {side}"
                )


def log_columns(daemon):
    """With their places, which a spreadsheet may rely on."""
    header = daemon.get("/api/log.csv")[1].splitlines()[0].lstrip("\ufeff")
    return [f"{place} {name}" for place, name in enumerate(header.split(","))]


def metrics(daemon):
    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        if not family.name.startswith("advisor_process_"):
            yield f"{family.type} {family.name}"
            yield from (f"{family.name} by {label}" for sample in family.samples for label in sample.labels)


async def node_ids(daemon):
    """With the type of each variable, and the arguments of each method."""
    async with Client(daemon.opcua_endpoint, timeout=60) as client:
        index, found = await client.get_namespace_index("urn:advisor:boiler"), []
        nodes = await client.nodes.objects.get_children_descriptions()
        for node in nodes:
            if node.NodeId.NamespaceIndex != index:
                continue
            name, handle = str(node.NodeId.Identifier), client.get_node(node.NodeId)
            nodes += await handle.get_children_descriptions()
            if node.BrowseName.Name == "InputArguments":
                name += f" {[(each.Name, each.DataType.Identifier) for each in await handle.read_value()]}"
            elif node.NodeClass.name == "Variable":
                name += f" {(await handle.read_data_type()).Identifier}"
            found.append(name)
    return found


def offline_results(folder):
    """The JSON keys of `train` and `replay`, and the columns of the replay's CSV."""
    random = np.random.default_rng(0)
    inputs = np.repeat(random.uniform([35, 38, 20], [45, 50, 80], (60, 3)), 5, axis=0)
    outputs = boiler_outputs(*inputs.T)
    times = np.datetime64("2026-01-05T00:00") + np.arange(len(inputs)) * np.timedelta64(10, "m")
    rows = [",".join(map(str, row)) for row in zip(times, *inputs.T, *outputs.values(), strict=True)]
    config, export = write_boiler(folder), folder / "export.csv"

    def keys(value, path):
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield f"{path}.{key}"
            yield from keys(inner, f"{path}.{key}")
        for inner in value if isinstance(value, list) else ():
            yield from keys(inner, path)

    for command, count, out in (("train", len(rows), "new.onnx"), ("replay", 12, "advice.csv")):
        export.write_text("\n".join(["time,load,air,damper,fuel,nox", *rows[:count]]), encoding="utf-8")
        arguments = [command, str(config), str(export), "--out", str(folder / out), "--json"]
        done = CliRunner().invoke(
            app, arguments, env={"ADVISOR_TRAINING__STEPS": "200"}, catch_exceptions=False
        )
        yield from keys(json.loads(done.stdout), command)
    header = (folder / "advice.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    yield from (f"replay column {name}" for name in header.split(","))


def assert_offered(kind, found):
    released = json.loads(RELEASED.read_text(encoding="utf-8"))[kind.__name__]
    assert released and set(released) - set(found) == set()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """It has had to set its state aside, so that every metric is there."""
    folder = tmp_path_factory.mktemp("stable")
    (folder / "state").mkdir()
    (folder / "state" / "advisor.sqlite").write_text("damaged" * 20)
    with (
        ThreadedPlant() as plant,
        Daemon(
            write_boiler(folder), plant.endpoint, schedule__interval_s=2, schedule__valid_for_s=60
        ) as daemon,
    ):
        daemon.wait_for_advice()
        yield daemon


@pytest.mark.parametrize("kind", [commands, simulator, config_keys, reason_codes, alerts, optimizer])
def test_released_names_remain(kind):
    assert_offered(kind, kind())


@pytest.mark.parametrize("kind", [routes, log_columns, metrics])
def test_the_daemon_serves_what_it_served(daemon, kind):
    assert_offered(kind, kind(daemon))


async def test_released_nodes_remain(daemon):
    assert_offered(node_ids, await node_ids(daemon))


def test_training_and_replay_report_what_they_reported(tmp_path):
    assert_offered(offline_results, offline_results(tmp_path))
