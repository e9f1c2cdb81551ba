"""A node-opcua subscriber gets values again after a broken connection, and after our restart."""

import asyncio

from asyncua.server.internal_server import InternalServer

from advisor.opcua.server.advice_server import AdviceServer
from advisor.opcua.server.subscriptions import Subscriptions
from tests.support.opcua import advice, serving, until
from tests.support.plant_server import load_standard_nodes


async def test_a_subscriber_recovers_without_spinning(tmp_path, node_subscriber, monkeypatch):
    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_standard_nodes)
    republished, republish = [], Subscriptions.republish
    monkeypatch.setattr(Subscriptions, "republish", lambda *given: republished.append(1) or republish(*given))

    async def is_told(server, cycle, reconnections):
        async def has_it():
            return await asyncio.to_thread(panel.ask, "") == {"cycle": cycle, "reconnections": reconnections}

        await server.publish(advice(cycle), cycle)
        await until(has_it, 90)

    async with serving(tmp_path) as first:
        with node_subscriber(first.endpoint) as panel:
            await is_told(first, 1, 0)
            (session,) = first._sessions
            session.channel.close()
            await is_told(first, 2, 1)
            await is_told(first, 3, 1)
            assert list(first._sessions) == [session], "it came back to its session"

            await first.stop()
            second = AdviceServer(first.config, None)
            await second.start()
            try:
                await is_told(second, 4, 2)
                await is_told(second, 5, 2)
            finally:
                await second.stop()
    assert 1 <= len(republished) < 20
