"""Silent, slow and stalled HTTP clients."""

import asyncio
import ssl
from contextlib import suppress

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from advisor.config.service import Http
from advisor.web import connections
from advisor.web.server import HttpServer, WebServer
from tests.support.opcua import until
from tests.support.tls import tls, write_certificate
from tests.support.web import RigBackend

GET = b"GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n"
HALF_A_GET = b"GET /slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{"
HALF_A_POST = b"POST /api/what-if HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"


class Visitors:
    def __init__(self, folder, secure):
        write_certificate(folder)
        self.settings = tls(folder / "site.crt", folder / "site.key") if secure else {"listen": "127.0.0.1:0"}
        self.trust = ssl.create_default_context(cafile=folder / "site.crt") if secure else None
        self.server, self.writers = None, []

    async def serve(self, server):
        self.server = server
        await server.start()

    async def connect(self, sent=None):
        """With nothing to send, it does not even begin TLS."""
        port = httpx.URL(self.server.url).port
        reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=self.trust if sent else None)
        self.writers.append(writer)
        writer.write(sent or b"")
        return reader, writer

    def places_taken(self):
        return len(self.server._places.taken)


@pytest.fixture(params=[False, True], ids=["plain", "tls"])
async def visitors(request, tmp_path, caplog):
    visitors = Visitors(tmp_path, request.param)
    yield visitors
    await visitors.server.stop()
    assert visitors.places_taken() == 0
    for writer in visitors.writers:
        writer.transport.abort()
    assert not [record for record in caplog.get_records("call") if record.exc_info]


@pytest.fixture
async def release(visitors):
    """Serves a download without end, and an answer that waits for this event."""
    event = asyncio.Event()

    async def chunks():
        while True:
            yield bytes(2**18)
            await asyncio.sleep(0)

    async def endless(_):
        return StreamingResponse(chunks())

    async def slow(_):
        await event.wait()
        return Response("done")

    app = Starlette(routes=[Route("/endless", endless), Route("/slow", slow)])
    await visitors.serve(HttpServer(app, Http.model_construct(**visitors.settings)))
    return event


async def is_cut_off(reader):
    with suppress(OSError):
        while await reader.read(2**20):
            pass
    return True


def wind_clocks(visitors):
    """As if the timeout had passed, which a busy machine cannot bring about too soon."""
    for connection in list(visitors.server._places.taken):
        connection.progress_at -= connections.CLIENT_TIMEOUT_S
        connection._timer.cancel()
        connection._check_progress()


async def test_health_and_metrics_answer_while_every_place_is_held(tmp_path, visitors, caplog):
    await visitors.serve(WebServer(RigBackend(tmp_path, http=visitors.settings)))
    silent = [await visitors.connect() for _ in range(connections.MAX_CONNECTIONS + 20)]
    for sent in (HALF_A_POST, b"GET /hea"):
        await visitors.connect(sent)
    async with httpx.AsyncClient(verify=visitors.trust or False, trust_env=False, timeout=60) as client:
        for path in ("/healthz", "/metrics", "/api/advice"):
            assert (await client.get(visitors.server.url + path)).status_code == 200
    assert visitors.places_taken() <= connections.MAX_CONNECTIONS
    assert await is_cut_off(silent[0][0])
    assert caplog.text.count("All 256 HTTP connections are taken") == 1


async def test_a_silent_connection_times_out_by_itself(visitors, release, monkeypatch):
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT_S", 0.05)
    assert await is_cut_off((await visitors.connect())[0])
    await until(lambda: visitors.places_taken() == 0)


async def test_a_trickle_and_a_stalled_download_time_out_and_a_slow_answer_does_not(visitors, release):
    patient, _ = await visitors.connect(GET % b"/slow")
    stalled, _ = await visitors.connect(GET % b"/endless")
    trickling, writer = await visitors.connect(b"GET /")
    await until(lambda: sum(each.cycle is not None for each in visitors.server._places.taken) == 2)

    def only_one_is_left():
        if not writer.is_closing():
            writer.write(b"a")
        wind_clocks(visitors)
        return visitors.places_taken() == 1

    await until(only_one_is_left)
    assert await is_cut_off(stalled) and await is_cut_off(trickling)
    release.set()
    assert b"200 OK" in await patient.readuntil(b"done")


async def test_a_request_under_way_is_the_last_to_lose_its_place(visitors, release, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 3)
    patient, _ = await visitors.connect(GET % b"/slow")
    await until(lambda: any(not each.waits_for_client() for each in visitors.server._places.taken))
    silent = [await visitors.connect() for _ in range(6)]
    assert all([await is_cut_off(reader) for reader, _ in silent[:4]])
    release.set()
    assert b"200 OK" in await patient.readuntil(b"done")


async def test_silent_sockets_displace_each_other_and_not_a_client_that_has_spoken(
    visitors, release, monkeypatch
):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 4)
    operator, writer = await visitors.connect(HALF_A_GET)
    await until(lambda: any(each.cycle for each in visitors.server._places.taken))
    silent = [await visitors.connect() for _ in range(7)]
    assert all([await is_cut_off(reader) for reader, _ in silent[:3]])
    writer.write(b"}")
    release.set()
    assert b"200 OK" in await operator.readuntil(b"done")


async def test_newcomers_do_not_displace_each_other_while_old_clients_dawdle(visitors, release, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 4)
    dawdling = [await visitors.connect(HALF_A_GET) for _ in range(4)]
    await until(lambda: sum(each.cycle is not None for each in visitors.server._places.taken) == 4)
    newcomers = [await visitors.connect(b"GET /slow HTTP/1.1\r\n") for _ in range(2)]
    release.set()
    for reader, writer in newcomers:
        writer.write(b"Host: localhost\r\n\r\n")
        assert b"200 OK" in await reader.readuntil(b"done")
    assert await is_cut_off(dawdling[0][0])


async def test_headers_without_end_are_refused(visitors, release):
    reader, _ = await visitors.connect(b"GET /slow HTTP/1.1\r\nCookie: " + b"a" * 2**16)
    assert b"400 Bad Request" in await reader.readline()
