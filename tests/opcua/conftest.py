import pytest
from asyncua.server.internal_server import InternalServer

from tests.support.opcua import advice, serving
from tests.support.plant_server import PlantServer, load_standard_nodes
from tests.support.visitors import wires


@pytest.fixture(autouse=True)
def quick_servers(monkeypatch):
    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_standard_nodes)


@pytest.fixture
async def plant():
    async with PlantServer() as server:
        yield server


@pytest.fixture
def limits():
    """Of `server`. None is the product's own."""


@pytest.fixture
async def server(tmp_path, limits):
    """Our own, with advice published."""
    async with serving(tmp_path, limits=limits) as served:
        await served.publish(advice(), 1)
        yield served


@pytest.fixture
async def connect(server):
    async with wires(server) as connect:
        yield connect
