"""What a cycle costs: against an earlier release, over a simulated year, and on a large plant.

Run as `python -m benchmarks.cycle_cost --against CHECKOUT`. Times are the CPU's.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from subprocess import PIPE

import numpy as np
import onnx
import psutil
from onnx import TensorProto, helper, numpy_helper

from advisor import Advisor
from advisor.config import Config
from benchmarks.closed_loop.plants.equations import EquationPlant
from benchmarks.closed_loop.plants.generated import Generated
from benchmarks.closed_loop.process import EPOCH, HOUR
from benchmarks.closed_loop.run import Habits, Run
from benchmarks.training import checkout_folder

_SEED = 100
# Follows a checkout's advice on the chiller, a cycle for each line of its input. Only `advisor` is that
# checkout's: the plant and the operator are this one's.
_TIMER = f"""
import sys
sys.path[0] = sys.argv[1]
import advisor
sys.path[0] = sys.argv[2]
from benchmarks.closed_loop.plants.chiller import Chiller
from benchmarks.closed_loop.plants.equations import EquationPlant
from benchmarks.closed_loop.run import Habits, Run
run = Run(EquationPlant(Chiller(), {_SEED}), {_SEED}, interval_s=300, habits=Habits(120, 0, 1800))
for _ in sys.stdin:
    before = run.advisor_s
    print(run.cycle().status, run.advisor_s - before, flush=True)
"""


def against(checkout: Path, hours: float = 24) -> bool:
    """Each trains on the same history and runs the chiller through the same day, a cycle each in turn."""
    here = Path(__file__).parents[1]
    with ExitStack() as running:
        timers = [
            running.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _TIMER, each, here], stdin=PIPE, stdout=PIPE, text=True
                )
            )
            for each in (here, checkout)
        ]
        times = [[_timed_cycle(timer) for timer in timers] for _ in range(round(12 * hours))]
    # A cycle that withholds searches nothing, so it is no fair match.
    ours, theirs = np.array([pair for pair in times if None not in pair]).T
    ratio = ours.mean() / theirs.mean()
    print(
        f"A cycle takes {1e3 * ours.mean():.0f} ms against {1e3 * theirs.mean():.0f} ms ({len(ours)} cycles):"
    )
    print(f"  {ratio:.2f} times as long (at most 0.5); by medians {np.median(ours) / np.median(theirs):.2f}")
    return bool(ratio <= 0.5)


def _timed_cycle(timer: subprocess.Popen) -> float | None:
    print(file=timer.stdin, flush=True)
    if not (answer := timer.stdout.readline()):
        raise SystemExit(f"The run of {timer.args[3]} failed.")
    status, seconds = answer.split()
    return None if status == "withheld" else float(seconds)


def year() -> bool:
    """A generated plant with a swinging load: a sample every five minutes, and a cycle every four hours."""
    equations, months = Generated(_SEED), []
    equations.days = 360
    run = Run(EquationPlant(equations, _SEED), _SEED, interval_s=4 * HOUR, habits=Habits(rest_s=0))
    for month in range(1, 13):
        run.until(month * 30 * 24)
        months.append((run.advisor_s, len(run.steps), psutil.Process().memory_info().rss / 1e6))
    *totals, memory = np.array(months).T
    seconds, moves = np.diff(totals, prepend=0)
    # The first month is left out, while the advisor's records fill.
    slower, larger = seconds[-3:].mean() / seconds[1:4].mean(), memory[-1] / memory[1]
    print(f"Late in a year against early: {slower:.2f} times the time, {larger:.3f} times the memory.")
    print(
        f"  {moves[0]:.0f} moves in the first month, {moves[-1]:.0f} in the last; {run.withheld:.1%} withheld"
    )
    return bool(slower < 1.25 and larger < 1.05 and run.withheld < 0.1)


def large(size: int = 50) -> bool:
    """So many setpoints and outputs, all measured and all used, with 20 limits and a full log."""
    random = np.random.default_rng(0)
    first, second = random.normal(size=(size, 64)) / size**0.5, random.normal(size=(64, size)) / 8
    wrong = second + 0.03 * random.normal(size=second.shape)
    steps = [
        ("MatMul", ["x", "first"], ["sum"]),
        ("Tanh", ["sum"], ["hidden"]),
        ("MatMul", ["hidden", "second"], ["y"]),
    ]
    ends = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", size])] for name in "xy"]
    weights = [
        numpy_helper.from_array(each.astype("f"), name)
        for name, each in (("first", first), ("second", wrong))
    ]
    graph = helper.make_graph([helper.make_node(*step) for step in steps], "large", *ends, weights)
    inputs, outputs = ([f"{letter}{at}" for at in range(size)] for letter in "xy")
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "large.onnx"
        onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), model)
        tables = {
            "name": "large",
            "model": {"path": model},
            "inputs": {name: {"bounds": [-1, 1], "max_move": 0.3} for name in inputs},
            "outputs": {name: {} for name in outputs},
            "objectives": {f"f{at}": {"minimize": " + ".join(outputs[at::2])} for at in (0, 1)},
            "constraints": {name: {"value": name, "max": 0.5} for name in outputs[:20]},
            "schedule": {"interval_s": 1200},
        }
        unit = Advisor(Config.model_validate(tables))
    x, now, times, moves = dict.fromkeys(inputs, 0.0), EPOCH, [], 0
    for _ in range(24):
        for _ in range(60):
            y = np.tanh(np.array(list(x.values())) @ first) @ second + 0.005 * random.normal(size=size)
            unit.observe(now := now + 20, x | dict(zip(outputs, y.tolist(), strict=True)))
        start = time.process_time()
        advice = unit.advise(now)
        times.append(time.process_time() - start)
        if advice.status == "move":
            x, moves = x | {step.setpoint: step.after for step in advice.move.steps}, moves + 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"A cycle of {size} by {size} takes {statistics.median(times):.2f} s, at most {max(times):.2f} s")
    print(f"  (under 5), and the process {peak:.0f} MB (under 1000); {moves} moves in {len(times)} cycles")
    return max(times) < 5 and peak < 1000 and moves > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", type=checkout_folder, metavar="CHECKOUT", help="of the release to compare with"
    )
    parser.add_argument("--only", choices=["against", "year", "large"])
    options = parser.parse_args()
    if options.only == "against" and not options.against:
        parser.error("--only against needs --against CHECKOUT")
    parts = {"large": large, "year": year} | (
        {"against": lambda: against(options.against)} if options.against else {}
    )
    sys.exit(not min([part() for name, part in parts.items() if options.only in (None, name)], default=False))
