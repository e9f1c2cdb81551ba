import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support.plants import free_port
from tests.support.processes import Daemon

PAGE = Path(__file__).parent.parent / "docs/your-own-plant.md"
MODULES = {"advisor": "advisor", "advisor-sim": "simulator"}


def test_the_tutorials_commands_lead_to_running_advice(tmp_path):
    port = free_port()
    endpoint = f"opc.tcp://127.0.0.1:{port}"
    text = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL))
    *steps, last = map(shlex.split, text.replace("opc.tcp://127.0.0.1:4840", endpoint).splitlines())
    environment = {**os.environ, "ADVISOR_PLANT__ENDPOINT": endpoint, "ADVISOR_TRAINING__STEPS": "3000"}
    simulate = [sys.executable, "-m", "simulator", "--port", str(port), "--exit-with-parent"]
    with subprocess.Popen(simulate, stdin=subprocess.PIPE):
        said = {}
        for program, *arguments in steps:
            command = [sys.executable, "-m", MODULES[program], *arguments]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
            said[arguments[0]] = done.stdout
        assert "rows are usable" in said["inspect"]
        assert "[inputs.ng_fuel]" in (tmp_path / "draft/plant.toml").read_text(encoding="utf-8")
        assert "Advice: move" in said["optimize"]
        assert "FIC201.PV" in said["browse"]
        assert (tmp_path / "myplant/reformer-report.html").exists()
        assert last[:2] == ["advisor", "run"]
        with Daemon(tmp_path / last[2], endpoint, steady_state__window_s=0) as daemon:
            assert daemon.wait_for_advice()["status"] == "move"
