"""What a cycle costs: against an earlier release, over a simulated year, and on a large plant.

Run as `python -m benchmarks.cycle_cost --against CHECKOUT`. Times are the CPU's.
"""

import argparse
import pickle
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import onnx
import psutil
from onnx import TensorProto, helper, numpy_helper

from advisor import Advisor
from advisor.config import Config
from benchmarks.closed_loop.plants.reformer import Reformer
from benchmarks.closed_loop.plants.textbook import Benoit
from benchmarks.closed_loop.run import EPOCH, Run

# Runs in a checkout, on that checkout's own code and config. It times one cycle for each line of its input.
_TIMER = """
import pickle, sys, time
from pathlib import Path
from advisor.advice import Reading, SampleWindow, State, advise
from advisor.config import load_config
from advisor.model.plant import PlantModel
plant = PlantModel(load_config(Path("config/reformer.toml")))
window, state = SampleWindow(plant.config), State()
for samples, _ in zip(pickle.loads(Path(sys.argv[1]).read_bytes()), sys.stdin):
    for now, values in samples:
        window.add(now, {name: Reading(value) for name, value in values.items()})
    start = time.process_time()
    advice, state = advise(plant, window.snapshot(now, 1.8e9 + now), state)
    print(advice.status, time.process_time() - start, flush=True)
"""


def against(checkout: Path, hours: float = 7) -> bool:
    """Both get the samples of one closed loop on the different reformer, a cycle each in turn."""
    plant, cycles = Reformer("different", 100), []
    run_plant = plant.run
    plant.run = lambda *step: [cycles[-1].append(sample) or sample for sample in run_plant(*step)]
    loop = Run(plant, 100, interval_s=60)
    while plant.time < hours * 3600:
        cycles.append([])
        loop.cycle()
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(cycles))
        timers = [
            subprocess.Popen(
                [sys.executable, "-c", _TIMER, file.name],
                cwd=folder,
                stdin=-1,
                stdout=-1,
                text=True,
                bufsize=1,
            )
            for folder in (Path(__file__).parents[1], checkout)
        ]
        times = [[_timed_cycle(timer) for timer in timers] for _ in cycles]
        for timer in timers:
            timer.communicate()
    # The log is full in the second half. A cycle that withholds searches nothing, so it is no fair match.
    ours, theirs = np.array([pair for pair in times[len(times) // 2 :] if None not in pair]).T
    ratio = ours.mean() / theirs.mean()
    print(
        f"A cycle takes {1e3 * ours.mean():.0f} ms against {1e3 * theirs.mean():.0f} ms ({len(ours)} cycles):"
    )
    print(f"  {ratio:.2f} times as long (at most 2); by medians {np.median(ours) / np.median(theirs):.2f}")
    return bool(ratio <= 2)


def _timed_cycle(timer: subprocess.Popen) -> float | None:
    timer.stdin.write("\n")
    status, seconds = timer.stdout.readline().split()
    return None if status == "withheld" else float(seconds)


def year() -> bool:
    """Benoit's problem, slowed down: a sample every ten minutes, a cycle every six hours, a small swarm."""
    plant, random = Benoit(100), np.random.default_rng(100)
    tables = {
        "steady_state": {"window_s": 7200},
        "schedule": {"interval_s": 21600},
        "optimizer": {"swarm_size": 100},
    }
    unit, now, moves, months = Advisor(plant.config(**tables)), EPOCH, 0, []
    for _ in range(12):
        start = time.process_time()
        for _ in range(122):
            for j, g in plant.at_rest(*plant.setpoints.values()) + 0.1 * random.normal(size=(36, 2)):
                unit.observe(now := now + 600, plant.setpoints | {"j": j, "g": g})
            if (advice := unit.advise(now)).status == "move":
                plant.setpoints.update({step.setpoint: step.after for step in advice.move.steps})
                moves += 1
        months.append((time.process_time() - start, psutil.Process().memory_info().rss / 1e6, moves))
    seconds, memory, moves = np.array(months).T
    slower, larger = seconds[-3:].mean() / seconds[1:4].mean(), memory[-1] / memory[1]
    print(f"Late in a year against early: {slower:.2f} times the time, {larger:.3f} times the memory.")
    print(f"  Share {plant.share():.1%}; {moves[0]:.0f} moves in a month, {moves[-1]:.0f} in all")
    return bool(slower < 1.25 and larger < 1.05)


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
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="of the release to compare with")
    parser.add_argument("--only", choices=["against", "year", "large"])
    options = parser.parse_args()
    parts = {"large": large, "year": year} | (
        {"against": lambda: against(options.against)} if options.against else {}
    )
    sys.exit(not min([part() for name, part in parts.items() if options.only in (None, name)], default=False))
