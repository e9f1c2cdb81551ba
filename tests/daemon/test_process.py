"""`advisor run` as a process: signals, kills, a full disk, systemd, and starts that must fail."""

import json
import random
import resource
import signal
import socket
import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.plants import BOILER, free_port, write_boiler
from tests.support.processes import Daemon, is_given


@pytest.fixture
def make_daemon(tmp_path, plant):
    config, made = write_boiler(tmp_path), []

    def make(**settings):
        quick = {"schedule__interval_s": 0.1, "schedule__deadline_s": 0.1, "schedule__valid_for_s": 30}
        made.append(Daemon(config, plant.endpoint, **{**quick, **settings}))
        return made[-1]

    yield make
    for daemon in made:
        daemon.stop(signal.SIGKILL)


def stored_cycles(daemon):
    with closing(sqlite3.connect(daemon.folder / "state" / "advisor.sqlite")) as db:
        return [cycle for (cycle,) in db.execute("SELECT cycle FROM advice ORDER BY cycle")]


def refusal(daemon):
    """The exit status and the one line of a start that fails."""
    status = daemon.launch().process.wait(90)
    (line,) = daemon.log.splitlines()
    return status, line


def test_kill_9_loses_no_advice_that_was_seen_and_the_restart_is_warm(make_daemon):
    daemon, chance, seen = (
        make_daemon(schedule__interval_s=0.02, schedule__deadline_s=0.02),
        random.Random(0),
        0,
    )
    for _ in range(3):
        daemon.start()
        advice = daemon.wait_for_advice()
        log = json.loads(daemon.get("/api/log?limit=500")[1])
        assert advice["cycle"] > seen
        assert [entry["cycle"] for entry in log] == list(range(log[0]["cycle"], 0, -1))[:500]
        time.sleep(chance.uniform(0, 0.2))
        seen = daemon.advice()["cycle"]
        daemon.stop(signal.SIGKILL)

    hourly = make_daemon(
        schedule__interval_s=3600, schedule__deadline_s=60, schedule__valid_for_s=7200
    ).start()
    first = hourly.advice()
    assert is_given(first) and first["warm_started"] and first["cycle"] > seen
    assert stored_cycles(hourly) == list(range(1, first["cycle"] + 1))
    assert not list(hourly.folder.glob("state/*damaged*"))

    status, line = refusal(make_daemon())
    assert status == 1 and "Another advisor is using the state folder" in line


def test_sighup_reloads_and_a_bad_config_or_model_leaves_the_old(make_daemon):
    daemon = make_daemon(log__format="json").start()
    config, model = daemon.folder / "boiler.toml", daemon.folder / "boiler.onnx"
    whole_model = model.read_bytes()

    def reload(expected):
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_until(lambda: expected in daemon.log, expected)
        after = daemon.advice()["cycle"]
        advice = daemon.wait_for_advice(lambda advice: advice["cycle"] > after and is_given(advice))
        return advice["constraints"]["air_ratio"]["max"], daemon.metrics()["advisor_last_reload_successful"]

    config.write_text(BOILER.replace("max = 1.4", "maxx = 1.3"))
    assert reload("Did you mean 'max'") == (1.4, 0)
    config.write_text(BOILER.replace("max = 1.4", "max = 1.3"))
    model.write_bytes(whole_model[:100])
    assert reload("boiler.onnx") == (1.4, 0)
    model.write_bytes(whole_model)
    assert reload("Reloaded") == (1.3, 1)

    assert daemon.stop(signal.SIGINT) == 0
    records = [json.loads(line) for line in daemon.log.splitlines()]
    assert all(record.keys() == {"time", "level", "logger", "message"} for record in records)
    assert daemon.output == ""


def test_a_full_disk_does_not_stop_advice_and_loses_none(make_daemon):
    daemon = make_daemon().start()
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))  # its log's disk too
    daemon.wait_until(lambda: daemon.metrics()["advisor_store_writable"] == 0)
    full_at = daemon.advice()["cycle"]
    latest = daemon.wait_for_advice(lambda advice: advice["cycle"] > full_at + 5 and is_given(advice))[
        "cycle"
    ]
    assert daemon.get("/healthz")[0] == daemon.get("/api/log")[0] == 200
    assert max(stored_cycles(daemon)) <= full_at
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    daemon.wait_until(lambda: daemon.metrics()["advisor_store_writable"] == 1)
    assert stored_cycles(daemon)[:latest] == list(range(1, latest + 1))


def test_systemd_hears_of_readiness_health_and_the_stop(make_daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0advisor-test-{(name := free_port())}")
        systemd.settimeout(90)
        environment = {"NOTIFY_SOCKET": f"@advisor-test-{name}", "WATCHDOG_USEC": "2000000"}
        daemon = make_daemon(environment=environment).launch()
        assert systemd.recv(100) == b"READY=1"
        assert daemon.get("/healthz")[0] == 200
        assert [systemd.recv(100) for _ in range(2)] == [b"WATCHDOG=1"] * 2
        daemon.process.terminate()
        while (message := systemd.recv(100)) == b"WATCHDOG=1":
            pass
    assert message == b"STOPPING=1"
    assert daemon.process.wait(30) == 0


def test_a_model_that_does_not_fit_is_refused_in_one_line(make_daemon):
    daemon = make_daemon()
    (daemon.folder / "boiler.toml").write_text(BOILER + "[outputs.steam]")
    status, line = refusal(daemon)
    assert status == 2 and "boiler.onnx" in line
    assert not (daemon.folder / "state").exists()
