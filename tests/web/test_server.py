import asyncio
import signal
import socket
import ssl

import httpx
import pytest

from advisor.errors import AdvisorError, InputError
from advisor.web.server import WebServer
from tests.support.tls import tls, write_certificate
from tests.support.web import RigBackend, Site


def test_serves_tls_and_nothing_in_clear(tmp_path):
    write_certificate(tmp_path)
    with Site(tmp_path, verify=ssl.create_default_context(cafile=tmp_path / "site.crt"), http=tls()) as site:
        assert site.url.startswith("https://127.0.0.1:")
        assert site.act(kind="lock", setpoint="air", locked=True).json()["locked"] == ["air"]
        with pytest.raises(httpx.TransportError):
            site.http.get(site.url.replace("https", "http"))


@pytest.mark.parametrize(
    ("http", "message"),
    [
        (tls(certificate="absent.crt"), r"http.certificate: cannot read .*absent.crt"),
        (tls(private_key="absent.key"), r"http.private_key: cannot read .*absent.key"),
        (tls(certificate="boiler.toml"), "Give a PEM certificate"),
        (tls(private_key="other.key"), "its own PEM key"),
        (tls("other.crt", "other.key"), "no passphrase"),
    ],
)
async def test_a_bad_tls_file_gives_one_message(tmp_path, http, message):
    write_certificate(tmp_path)
    write_certificate(tmp_path, "other", b"passphrase")
    with pytest.raises(InputError, match=message):
        await WebServer(RigBackend(tmp_path, http=http)).start()


async def test_a_port_in_use_gives_one_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        listen = f"127.0.0.1:{holder.getsockname()[1]}"
        server = WebServer(RigBackend(tmp_path, http={"listen": listen}))
        with pytest.raises(AdvisorError, match=f"{listen}: Address already in use.*http.listen"):
            await server.start()
        await server.stop()


async def test_leaves_signals_alone_and_stops_with_a_request_stalled(tmp_path, caplog):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    server = WebServer(RigBackend(tmp_path))
    await server.start()
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == handlers
    port = httpx.URL(server.url).port
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = (
        "POST /api/what-if HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n"
    )
    writer.write(head.encode())
    assert b"100 Continue" in await reader.readuntil(b"\r\n\r\n")

    await server.stop()

    assert await reader.read() == b""  # cut off, not waited for until its own timeout
    writer.close()
    socket.create_server(("127.0.0.1", port)).close()
    assert not caplog.records
