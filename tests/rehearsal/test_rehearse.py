"""The command as a process, on a config that names servers of its own."""

import json
import socket
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.rehearsal import Rehearsal

WIRED = """
[servers.lims]
endpoint = "opc.tcp://127.0.0.1:{lims}"
reverse_listen = "127.0.0.1:{reverse}"
security = "none"

[write_back]
valid = "nsu=urn:site:dcs;s=ADV.VALID"
heartbeat = "nsu=urn:site:dcs;s=ADV.BEAT"
values = {{ "Setpoints.air.Next" = "nsu=urn:site:dcs;s=ADV.AIR" }}

[http]
listen = "127.0.0.1:{http}"
"""


def test_the_advice_is_followed_and_nothing_of_the_real_unit_is_touched(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    with ExitStack() as held:
        names = ("plant", "backup", "lims", "reverse", "publish", "http")
        listeners = {name: held.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names}
        ports = {name: listener.getsockname()[1] for name, listener in listeners.items()}
        text = BOILER.replace(':4840"', ':{plant}"\nbackup_endpoint = "opc.tcp://127.0.0.1:{backup}"')
        text = text.replace(":4841", ":{publish}").replace("window_s = 0", "window_s = 600")
        text = text.replace("[outputs.fuel]", '[outputs.fuel]\nserver = "lims"\nscale = 0.001')
        text = text.replace("[outputs.nox]", "[outputs.nox]\nlab = true")
        config = write_boiler(tmp_path, (text + WIRED).format(**ports))
        options = "--follow", "--speed", 200
        with Rehearsal(tmp_path, config, *options, environment={"TMPDIR": str(scratch)}) as rehearsal:
            later = rehearsal.wait_for_advice(lambda it: (it["last_move"] or {}).get("ended") == "judged")
            assert later["last_move"]["followed"] == "yes"
            air, damper = (later["setpoints"][name]["current"] for name in ("air", "damper"))
            assert (air, damper) != (44, 20)
            fuel = boiler_outputs(40, air, damper)["fuel"]
            assert later["outputs"]["fuel"]["measured"] == pytest.approx(fuel, rel=0.01)
            assert datetime.fromisoformat(later["time"]) > datetime.now(UTC)
            result = json.loads(rehearsal.get("/api/display")[1])["content"]["choices"]["lab_results"][0]
            assert result["value"] == pytest.approx(boiler_outputs(40, 44, 20)["nox"], rel=0.01)
            assert "boiler rehearsal" in rehearsal.get("/metrics")[1]
            assert rehearsal.stop() == 0
        for listener in listeners.values():
            listener.setblocking(False)
            with pytest.raises(BlockingIOError):
                listener.accept()
    assert "Traceback" not in rehearsal.log
    assert not (tmp_path / "state").exists() and not list(scratch.iterdir())
