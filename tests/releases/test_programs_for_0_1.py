"""Programs that were written for release 0.1 (3fe04ad) still reach their result.

They use only what that release offered, and pass on it once `UPGRADE` is emptied.
"""

import asyncio
import json
import subprocess
import sys

import httpx
import numpy as np
import pytest
from asyncua import Client, ua

import advisor
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.processes import Daemon
from tests.support.rig import boiler_card
from tests.support.threaded_plant import ThreadedPlant

UPGRADE = {"moves__settling_status": "withheld"}  # as docs/upgrading.md says
CONFIG = (
    BOILER.replace("window_s = 0", "window_s = 1") + '[policy]\nkind = "weights"\nweights.efficiency = 1\n'
)
START = {"air": 38.0, "damper": 40.0}


def efficiency(air, damper):
    return 100 * 40 / (13.6 * boiler_outputs(40, air, damper)["fuel"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    config = write_boiler(tmp_path_factory.mktemp("site"), CONFIG, boiler_card())
    login = {"ADVISOR_USERS__Operator__PASSWORD": "secret"}
    schedule = {"schedule__interval_s": 0.4, "schedule__deadline_s": 0.4, "schedule__valid_for_s": 60}
    with ThreadedPlant() as plant:
        plant.drive(**START)
        with Daemon(config, plant.endpoint, environment=login, **schedule, **UPGRADE) as daemon:
            yield plant, daemon


async def test_entering_each_next_value_until_stay_reaches_the_best_point(site):
    (plant, daemon), setpoints = site, dict(START)
    async with (
        asyncio.timeout(200),
        Client(daemon.opcua_endpoint, timeout=60, watchdog_intervall=60) as client,
    ):
        index = await client.get_namespace_index("urn:advisor:boiler")
        names = "Status", "Setpoints.air.Next", "Setpoints.damper.Next"
        nodes = [client.get_node(ua.NodeId(name, index)) for name in names]
        while (shown := await client.read_values(nodes))[0] != "stay":
            if shown[0] == "move":
                plant.drive(**(setpoints := dict(zip(START, shown[1:], strict=True))))
            await asyncio.sleep(0.2)
    assert efficiency(**setpoints) > efficiency(34, 60) - 0.6 > efficiency(36, 50)


async def test_a_user_from_the_environment_logs_in_in_lower_case_and_locks_a_setpoint(site):
    _, daemon = site
    lock = {"kind": "lock", "setpoint": "damper", "locked": True}
    async with httpx.AsyncClient(base_url=daemon.url, trust_env=False, timeout=60) as http:
        assert (await http.post("/api/actions", json=lock, auth=("operator", "wrong"))).status_code == 401
        answer = await http.post("/api/actions", json=lock, auth=("operator", "secret"))
    assert answer.json()["locked"] == ["damper"]
    client = Client(daemon.opcua_endpoint, timeout=60, watchdog_intervall=60)
    client.set_user("operator")
    client.set_password("secret")
    async with client:
        index = await client.get_namespace_index("urn:advisor:boiler")
        await client.get_node(ua.NodeId("Actions", index)).call_method(f"{index}:Lock", "air", True)
    daemon.wait_for_advice(lambda advice: [each["code"] for each in advice["reasons"]] == ["all_locked"])


def test_the_optimize_command_gives_a_step_and_a_target_as_json(tmp_path):
    command = [
        sys.executable,
        "-m",
        "advisor",
        "optimize",
        write_boiler(tmp_path, CONFIG, boiler_card()),
        "--json",
    ]
    advice = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    step, target = (
        {name: each[key] for name, each in advice["setpoints"].items()} for key in ("next", "target")
    )
    assert advice["status"] == "move" and abs(step["air"] - 44) <= 2.001
    assert efficiency(44, 20) < efficiency(**step) < efficiency(**target)


def test_the_optimiser_finds_a_known_front():
    def evaluate(x):
        return np.column_stack([x[:, 0] ** 2, (x[:, 0] - 2) ** 2]), x - 1.5

    result = advisor.optimize(evaluate, [-5], [5], seed=0)
    assert (result.x.min(), result.x.max()) == pytest.approx((0, 1.5), abs=0.05)
