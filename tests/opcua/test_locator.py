"""A node stays watched, however a download falls among the requests that look it up."""

from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from advisor.opcua.client import locator
from advisor.opcua.client.places import Watch
from tests.support.client import config_for, faults
from tests.support.opcua import running_client
from tests.support.plant_server import NAMESPACE

LOOPS = {"FIC1": (1, 44), "ZIC2": (2, 20)}
SWAPPED = {"FIC1": (2, 44), "ZIC2": (1, 20)}
BY_PATH = {"inputs": {"air": {"node": "/Boiler/FIC1/PV"}}}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(locator, "time", clock)
    return clock


@pytest.mark.parametrize(("node", "air"), [("/Boiler/FIC1/PV", "44"), (f"nsu={NAMESPACE};i=1", "nan")])
async def test_a_download_in_the_midst_of_a_look_up_is_seen(tmp_path, plant, monkeypatch, clock, node, air):
    start, downloads = Watch.start, [SWAPPED]

    async def start_after_a_download(watch, places):
        if downloads:
            await plant.download(downloads.pop())
        await start(watch, places)

    await plant.download(LOOPS)
    monkeypatch.setattr(Watch, "start", start_after_a_download)
    async with running_client(config_for(tmp_path, plant, {"inputs": {"air": {"node": node}}})) as client:
        assert f"{(await client.read())['air'].value:g}" == air


async def test_paths_that_a_server_cannot_follow_are_looked_up_again(tmp_path, plant, monkeypatch, clock):
    async def unsupported(*_):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    await plant.download(LOOPS)
    monkeypatch.setattr("tests.support.plant_server._Session.translate_browsepaths_to_nodeids", unsupported)
    async with running_client(config_for(tmp_path, plant, BY_PATH)) as client:
        assert (await client.read())["air"].value == 44
        await plant.download(SWAPPED)
        clock.now += 2 * locator.RETRY_S
        assert (await client.read())["air"].value == 44


async def test_a_missing_tag_costs_no_other_on_a_server_whose_reads_are_long(
    tmp_path, plant, monkeypatch, clock
):
    config = config_for(tmp_path, plant, BY_PATH)
    async with running_client(config) as client, client.connection(60) as reader:
        read = reader.session.read

        async def long_read(*arguments):
            clock.now += 2 * locator.RETRY_S
            return await read(*arguments)

        monkeypatch.setattr(reader.session, "read", long_read)
        for _ in range(2):
            assert set(faults(config, await reader.read())) == {"air"}
