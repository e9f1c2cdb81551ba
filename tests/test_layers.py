import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TOP_DOWN = [
    "cli",
    "rehearsal",
    "daemon",
    "opcua",
    "web",
    "training",
    "unit",
    "advice",
    "model",
    "optimizer",
    "config",
    "errors",
]
STAGES = ["belief", "planning", "moves", "report", "cycle"]


def imports_of(folder):
    for path in [*(ROOT / folder).rglob("*.py"), *ROOT.glob(f"{folder}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", TOP_DOWN[1:-1])
def test_imports_point_down(layer):
    above = tuple(f"advisor.{name}." for name in TOP_DOWN[: TOP_DOWN.index(layer)])
    assert [name for name in imports_of(f"advisor/{layer}") if f"{name}.".startswith(above)] == []


@pytest.mark.parametrize(("package", "other"), [("advisor", "simulator"), ("simulator", "advisor")])
def test_the_advisor_and_the_simulator_do_not_import_each_other(package, other):
    assert other not in {name.partition(".")[0] for name in imports_of(package)}


def test_the_configs_modules_import_each_other_in_no_circle():
    needs = {
        f"advisor.config.{path.stem}": {
            name.rpartition(".")[0] for name in imports_of(f"advisor/config/{path.stem}")
        }
        for path in (ROOT / "advisor/config").glob("*.py")
    }
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("advisor.config.tables") < order.index("advisor.config.root")


def test_the_core_has_no_io_and_no_clock():
    used = {name.partition(".")[0] for name in imports_of("advisor/advice")}
    assert not used & {"asyncio", "asyncua", "logging", "os", "pathlib", "socket", "sqlite3", "time"}


@pytest.mark.parametrize("stage", STAGES[:-1])
def test_no_stage_of_a_cycle_imports_a_later_one(stage):
    later = tuple(f"advisor.advice.{name}." for name in STAGES[STAGES.index(stage) + 1 :])
    assert [name for name in imports_of(f"advisor/advice/{stage}") if name.startswith(later)] == []
