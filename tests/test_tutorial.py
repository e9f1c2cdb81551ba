"""The tutorial's shell blocks, run as written. Only the ports, and the length of the waits, differ."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support.plants import free_port
from tests.support.processes import Daemon
from tests.support.rehearsal import Rehearsal

PAGE = Path(__file__).parent.parent / "docs/your-own-plant.md"
PROGRAMS = {"advisor": "advisor", "advisor-sim": "simulator"}


def test_the_tutorial_leads_from_one_export_to_a_rehearsal_a_user_and_live_advice(tmp_path):
    port = free_port()
    text = PAGE.read_text(encoding="utf-8").replace("127.0.0.1:4840", f"127.0.0.1:{port}")
    (programs := tmp_path / "bin").mkdir()
    for name, module in PROGRAMS.items():
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m {module} "$@"\n')
        (programs / name).chmod(0o755)
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "ADVISOR_TRAINING__STEPS": "3000"}
    simulate = [programs / "advisor-sim", "--port", str(port), "--exit-with-parent"]
    said, served = "", []
    with subprocess.Popen(simulate, stdin=subprocess.PIPE):
        for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
            if block.startswith(("advisor rehearse", "advisor run")):
                _, command, *arguments = shlex.split(block)
                {"rehearse": rehearse, "run": run}[command](tmp_path, *arguments)
                served.append(command)
            else:
                done = subprocess.run(
                    ["sh", "-ec", block], cwd=tmp_path, env=environment, capture_output=True, text=True
                )
                assert done.returncode == 0, block + done.stdout + done.stderr
                said += done.stdout
    assert served == ["rehearse", "run"]
    assert "FIC201.PV" in said and "Advice: move" in said
    assert (tmp_path / "plant/plant-report.html").exists()


def rehearse(folder, *arguments):
    with Rehearsal(folder, *arguments) as rehearsal:
        steps = rehearsal.wait_for_advice(lambda advice: advice["status"] == "move")["move"]["steps"]
        assert rehearsal.enter(**{step["setpoint"]: step["after"] for step in steps}).status_code == 200
        rehearsal.wait_for_advice(lambda advice: advice["move"] and advice["move"]["state"] == "settling")


def run(folder, config):
    with Daemon(folder / config, steady_state__window_s=0, schedule__interval_s=2) as daemon:
        daemon.wait_for_advice(lambda advice: advice["status"] == "move")
        login = "panel", (folder / "plant/panel.password").read_text().strip()
        assert httpx.post(f"{daemon.url}/api/sign-in", auth=login, json={}, trust_env=False).is_success
