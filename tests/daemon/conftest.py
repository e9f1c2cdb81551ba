import time

import pytest
from asyncua import ua
from asyncua.server.internal_server import InternalServer

from advisor.advice import Snapshot, State, advise
from advisor.daemon.store import Store
from tests.support.plant_server import load_standard_nodes
from tests.support.plants import boiler
from tests.support.site import Site
from tests.support.threaded_plant import ThreadedPlant


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    return boiler(tmp_path_factory.mktemp("boiler"))


@pytest.fixture(scope="session")
def first_cycle(model):
    """Advice to move, and the state after it."""
    snapshot = Snapshot.of_values(model.config, {"load": 40, "air": 44, "damper": 20}, time.time())
    advice, state = advise(model, snapshot, State())
    assert advice.status == "move"
    return advice, state


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "state")
    yield store
    store.close()


@pytest.fixture
def plant():
    with ThreadedPlant(Valid=ua.Variant(False), Beat=ua.Variant(0, ua.VariantType.UInt32), Air=0.0) as plant:
        yield plant


@pytest.fixture
def site(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_standard_nodes)
    return Site(tmp_path, plant)
