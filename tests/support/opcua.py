"""Advice to publish, certificates to show, and a network to break, for the OPC UA tests."""

import asyncio
import functools
import inspect
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.advice.records import Advice
from advisor.config import load_config
from advisor.opcua.certificates import Identity, self_signed
from advisor.opcua.client.connection import PlantClient, PlantUnreachable
from advisor.opcua.server.advice_server import AdviceServer
from tests.support.plants import BOILER, free_port


def boiler_config(folder, text=BOILER, **overrides):
    path = folder / "boiler.toml"
    path.write_text(text, encoding="utf-8")
    return load_config(path, overrides)


def advice(cycle=1, status="move", points=3, **changes):
    """Boiler advice in which every number is `cycle` plus a fraction, so that a mix of two would show."""
    steps = {"current": cycle + 0.125, "next": cycle + 0.25, "target": cycle + 0.5}
    if status == "withheld":
        steps, points = {"current": cycle + 0.125}, 0
    now = datetime.now(UTC).replace(microsecond=0)
    front = [cycle + index / 256 for index in range(points)]
    fields = {
        "cycle": cycle,
        "time": now,
        "valid_until": now + timedelta(minutes=3),
        "status": status,
        "reasons": [{"code": "bad_quality", "message": "load is Bad."}] if status == "withheld" else [],
        "health": "failure" if status == "withheld" else "normal",
        "target_id": 7,
        "setpoints": {
            "air": {**steps, "min": 20, "max": 60},
            "damper": {**steps, "min": 0, "max": 100, "locked_by": "operator"},
        },
        "objectives": {
            "efficiency": {**steps, "goal": "maximize"},
            "emissions": {**steps, "goal": "minimize"},
        },
        "constraints": {"air_ratio": {**steps, "binding": True}},
        "outputs": {"fuel": {"predicted": 3.5, "residual": 0.25, "bias": -0.5}, "nox": {"predicted": 70.0}},
        "front": [
            {"setpoints": {"air": at, "damper": at}, "objectives": {"efficiency": at, "emissions": at}}
            for at in front
        ],
    }
    return Advice.model_validate(fields | changes)


@functools.cache
def identity(name, years_ago=0):
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    return Identity(self_signed(key, name, "", datetime.now(UTC) - timedelta(days=365 * years_ago)), key)


def write_identity(folder, who):
    """Returns the paths of its certificate and its key."""
    certificate, key = folder / "user.der", folder / "user.pem"
    certificate.write_bytes(who.certificate.public_bytes(Encoding.DER))
    key.write_bytes(
        who.key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return certificate, key


async def until(condition, limit_s=30):
    """The first true result of `condition`. A PlantUnreachable counts as not yet."""
    deadline = time.monotonic() + limit_s
    while True:
        with suppress(PlantUnreachable):
            result = condition()
            if result := await result if inspect.isawaitable(result) else result:
                return result
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.02)


async def fault_of(client, containing=""):
    """The sentence that reading gives, once it holds these words."""

    async def fault():
        try:
            await client.read()
        except PlantUnreachable as error:
            return str(error) if containing in str(error) else None

    return await until(fault)


@asynccontextmanager
async def running_client(config):
    client = PlantClient(config)
    await client.start()
    try:
        yield client
    finally:
        await client.stop()


@asynccontextmanager
async def serving(folder, act=None, publish=None, limits=None, **tables):
    """The boiler's AdviceServer on a free port, with its `endpoint` and `config`."""
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    config = boiler_config(folder, publish={"endpoint": endpoint, **(publish or {})}, **tables)
    server = AdviceServer(config, act, limits)
    server.endpoint, server.config = endpoint, config
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


async def visitor(endpoint, application=None, policy="Basic256Sha256", mode="SignAndEncrypt", login=None):
    """A stock asyncua client, not yet connected. `login` is a name and password, or an identity."""
    client = Client(endpoint, timeout=20, watchdog_intervall=60)
    if application:
        offers = await client.connect_and_get_server_endpoints()
        client.application_uri = application.uri
        client.security_policy = getattr(security_policies, f"SecurityPolicy{policy}")(
            offers[0].ServerCertificate,
            application.certificate,
            application.key,
            ua.MessageSecurityMode[mode],
        )
        client.uaclient.set_security(client.security_policy)
    if isinstance(login, Identity):
        client.user_certificate, client.user_private_key = login.certificate, login.key
    elif login:
        client.set_user(login[0])
        client.set_password(login[1])
    return client


class Cable:
    """A TCP relay to a port on loopback. It records what it carries, and can stall."""

    def __init__(self, port):
        self.endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
        self.carried = bytearray()
        self._port = port
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._epoch = 0
        self._writers, self._tasks = [], []

    async def __aenter__(self):
        self._server = await asyncio.start_server(
            self._relay, "127.0.0.1", int(self.endpoint.rpartition(":")[2])
        )
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def stall(self):
        self._flowing.clear()

    def resume(self):
        self._flowing.set()

    def forget_connections(self):
        """As a restarted firewall does: open connections go dead, with neither end told. New ones work."""
        self._epoch += 1

    async def _relay(self, near_reader, near_writer):
        self._writers.append(near_writer)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers.append(far_writer)
        for pair in ((near_reader, far_writer), (far_reader, near_writer)):
            self._tasks.append(asyncio.create_task(self._pump(*pair, self._epoch)))

    async def _pump(self, reader, writer, epoch):
        with suppress(OSError):
            while data := await reader.read(65536):
                await self._flowing.wait()
                if epoch == self._epoch:
                    self.carried += data
                    writer.write(data)
        if epoch == self._epoch:
            writer.close()
