import asyncio
import ipaddress
import signal
import socket
import ssl
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from advisor.errors import AdvisorError, InputError
from advisor.web.server import WebServer
from tests.support.web import RigBackend, Site


def write_certificate(folder, name="site", passphrase=None):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string("CN=test")
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1)
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    lock = serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))


def tls(certificate="site.crt", private_key="site.key"):
    return {"listen": "127.0.0.1:0", "certificate": certificate, "private_key": private_key}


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
