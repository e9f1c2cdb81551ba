import pytest
from asyncua.server.internal_server import InternalServer

from tests.support.plant_server import PlantServer, load_standard_nodes


@pytest.fixture(autouse=True)
def quick_servers(monkeypatch):
    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_standard_nodes)


@pytest.fixture
async def plant():
    async with PlantServer() as server:
        yield server
