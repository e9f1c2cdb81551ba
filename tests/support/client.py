"""What the tests of the plant client share."""

import pytest

from advisor.advice.reading import TagHistory, fault_of
from tests.support.opcua import boiler_config, until
from tests.support.plant_server import node

both_modes = pytest.mark.parametrize("read", ["poll", "subscribe"])


def config_for(folder, server, tables=None, **plant):
    plant = {"endpoint": server.endpoint, "timeout_s": 20, **plant}
    return boiler_config(folder, plant=plant, schedule={"interval_s": 0.4}, **(tables or {}))


def signals(*tags):
    return {"signals": {tag: {"node": node(tag)} for tag in tags}}


async def reading_of(client, name, test):
    async def look():
        reading = (await client.read())[name]
        return test(reading) and reading

    return await until(look)


def faults(config, readings):
    """What the core makes of them: each faulty tag's reason."""
    found = {name: fault_of(name, config.tags[name], TagHistory(each)) for name, each in readings.items()}
    return {name: reason for name, reason in found.items() if reason}
