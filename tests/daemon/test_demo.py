"""End to end: the simulator and the daemon as processes, seen through OPC UA and HTTP."""

import signal
import socket
import statistics
import time
from contextlib import closing
from datetime import datetime

import httpx
import numpy as np
import pytest
from asyncua import ua
from asyncua.sync import Client

from advisor.advice.forecast.pattern import pattern_of
from advisor.config import load_config
from advisor.daemon.demo import EXAMPLE, _paced
from advisor.daemon.demo_daily import next_midnight
from advisor.daemon.store import Store
from tests.support.processes import Demo, is_given, wait_for

SHORT_WINDOW = {"ADVISOR_STEADY_STATE__WINDOW_S": "180"}  # simulated seconds


def is_listening(endpoint):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(endpoint.rpartition(":")[2]))) == 0


def node(client, namespace, name):
    return client.get_node(ua.NodeId(name, client.get_namespace_index(namespace)))


def published_co2(demo):
    with Client(demo.opcua_endpoint, timeout=30) as client:
        return statistics.mean(node(client, "urn:advisor:reformer", "Front.Objectives.co2").read_value())


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "tmp").mkdir()
    return tmp_path / "tmp"


def test_more_feed_moves_the_front_warm_started(tmp_path, scratch):
    with Demo(tmp_path, "--scenario", "steady", environment={"TMPDIR": str(scratch), **SHORT_WINDOW}) as demo:
        before = demo.wait_for_advice()
        co2 = published_co2(demo)
        assert len(before["front"]) > 10
        with Client(demo.plant_endpoint, timeout=30) as client:
            setpoint = node(client, "urn:simulator:reformer", "FIC101.SP")
            feed = 1.06 * setpoint.read_value()
            setpoint.write_value(ua.Variant(feed, ua.VariantType.Float))

        after = demo.wait_for_advice(lambda it: is_given(it) and it["tags"]["ng_feed"]["value"] > 0.99 * feed)
        assert after["warm_started"]
        assert published_co2(demo) / co2 == pytest.approx(1.06, abs=0.025)  # the carbon must come out
        signed_in = httpx.post(
            f"{demo.url}/api/sign-in", auth=(demo.operator, demo.password), json={}, trust_env=False
        )
        assert signed_in.json() == {"name": "operator"}

        assert demo.stop(signal.SIGINT) == 0
        assert not is_listening(demo.plant_endpoint)
        assert "Traceback" not in demo.log and demo.password not in demo.log
        assert not list(scratch.iterdir())
        assert {path.suffix for path in tmp_path.iterdir()} == {"", ".out", ".log"}


def test_the_simulated_operator_follows_and_the_simulator_dies_with_the_demo(tmp_path):
    with Demo(
        tmp_path, "--follow", "--scenario", "steady", "--state-dir", "kept", environment=SHORT_WINDOW
    ) as demo:
        move = demo.wait_for_advice(lambda advice: advice["status"] == "move")
        name, step = max(move["setpoints"].items(), key=lambda item: item[1]["gain_share"] or 0)

        def has_followed(advice):
            moved = (advice["setpoints"][name]["current"] or step["current"]) - step["current"]
            return moved / (step["next"] - step["current"]) > 0.7

        demo.wait_for_advice(has_followed)
        demo.stop(signal.SIGKILL)
        wait_for(lambda: not is_listening(demo.plant_endpoint), "the simulator's end")
    assert (tmp_path / "kept" / "advisor.sqlite").exists()


def test_plant_times_are_kept_but_a_short_stall_is_no_flatline():
    real = load_config(EXAMPLE, {"inputs": {"ng_feed": {"flatline_s": 30}, "ng_ch4": {"flatline_s": 900}}})
    paced = load_config(EXAMPLE, _paced(real))
    assert (paced.steady_state.window_s, paced.schedule.interval_s) == (real.steady_state.window_s, 120)
    assert [paced.inputs[name].flatline_s for name in ("ng_feed", "ng_ch4")] == [300, 900]


def test_the_daily_demo_starts_at_midnight_and_knows_the_day(tmp_path):
    midnight = next_midnight(time.time())
    with Demo(tmp_path, "--scenario", "daily", "--state-dir", "kept", environment=SHORT_WINDOW) as demo:
        advice = demo.wait_for_advice()
        assert demo.stop(signal.SIGINT) == 0
    assert advice["prices"]["gas_price"]["source"] == "plant"
    assert datetime.fromisoformat(advice["time"]).timestamp() > midnight
    with closing(Store(tmp_path / "kept")) as store:
        watched = store.load()[0].watched["ng_feed"]
    night, day = pattern_of(watched.means, None, watched.slot).usual(midnight + 3600 * np.array([5, 9]))
    assert day - night == pytest.approx(0.15 * 36, rel=0.25)


def refusal(folder, scratch, *options):
    demo = Demo(folder, *options, environment={"TMPDIR": str(scratch)}).launch()
    status = demo.process.wait(90)
    (line,) = demo.log.splitlines()
    assert not list(scratch.iterdir())
    return status, line


@pytest.mark.parametrize("option", ["--plant-port", "--opcua-port", "--http-port"])
def test_a_port_in_use_is_named_with_its_option(tmp_path, scratch, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, line = refusal(tmp_path, scratch, option, port)
    assert status == 1 and f"port {port}" in line and option in line


def test_an_unknown_scenario_lists_the_known(tmp_path, scratch):
    status, line = refusal(tmp_path, scratch, "--scenario", "tripp")
    assert status == 2 and "'tripp'" in line and "load-change" in line
