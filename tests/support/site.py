"""The whole daemon in this process, on the test boiler."""

import asyncio
from contextlib import asynccontextmanager

import httpx
from asyncua import Client, ua

from advisor.config import load_config
from advisor.daemon.service import Daemon
from tests.support.plants import free_port, write_boiler
from tests.support.processes import samples


async def until(condition):
    async with asyncio.timeout(60):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value


class Site:
    """A boiler's folder, and daemons on it."""

    def __init__(self, folder, plant):
        self.path = write_boiler(folder)
        self.overrides = {
            "plant": {"endpoint": plant.endpoint},
            "publish": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
            "http": {"listen": "127.0.0.1:0"},
            "schedule": {"interval_s": 0.2, "deadline_s": 0.2, "valid_for_s": 30},
        }

    def load(self):
        return load_config(self.path, self.overrides)

    @asynccontextmanager
    async def running(self, **schedule):
        self.overrides["schedule"].update(schedule)
        async with Daemon.running(self.load()) as self.daemon:
            await self.advice()
            yield self.daemon

    async def advice(self, wanted=lambda advice: advice.status != "withheld"):
        return await until(lambda: wanted(advice := self.daemon.advice()) and advice)

    async def withheld_for(self, code):
        return await self.advice(lambda advice: [reason.code for reason in advice.reasons] == [code])

    async def next_cycles(self, count):
        last = self.daemon.advice().cycle + count
        return await self.advice(lambda advice: advice.cycle >= last)

    def metric(self, name):
        return samples(self.daemon.metrics().decode()).get(f"advisor_{name}")

    async def status_of(self, path):
        async with httpx.AsyncClient(trust_env=False) as client:
            return (await client.get(self.daemon.url + path, timeout=30)).status_code

    async def nodes(self, *names):
        async with Client(self.overrides["publish"]["endpoint"], timeout=30) as client:
            index = await client.get_namespace_index("urn:advisor:boiler")
            return await client.read_attributes([client.get_node(ua.NodeId(name, index)) for name in names])
