"""The defaults, limits and example in docs/security.md are the product's own."""

import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from asyncua.common.utils import ServiceError
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.config.connection import Publish
from advisor.config.service import Http
from advisor.errors import InputError
from advisor.opcua.certificates import Pki
from advisor.opcua.certificates.trust import MAX_REJECTED
from advisor.opcua.server import refusals
from advisor.opcua.server.limits import Limits
from advisor.opcua.server.logins import Login, Logins
from tests.support.opcua import boiler_config, identity, serving, visitor, write_identity
from tests.support.plants import free_port
from tests.support.visitors import wires

PAGE = (Path(__file__).parents[2] / "docs" / "security.md").read_text(encoding="utf-8")


def test_the_defaults_are_loopback_and_encryption():
    publish = Publish()
    assert (Http().host, publish.endpoint) == ("127.0.0.1", "opc.tcp://127.0.0.1:4841")
    for key in ("endpoint", "security", "mode"):
        assert f"| `{key}` | `{getattr(publish, key)}` |" in PAGE
    assert publish.anonymous and "| `anonymous` | `true` |" in PAGE


@pytest.mark.parametrize("policy", ["Basic256", "Basic128Rsa15"])
def test_the_old_policies_are_not_for_our_server(tmp_path, policy):
    with pytest.raises(InputError, match=r"publish\.security"):
        boiler_config(tmp_path, publish={"security": policy})


def test_the_limits():
    limits = Limits()
    for row in (
        f"The last {MAX_REJECTED} refused",
        f"Time to log in | {limits.login_s:g} s",
        f"from {limits.shortest_session_s:g} to {limits.longest_session_s:g} s",
        f"Connections | {limits.connections} ",
        f"Sessions | {limits.sessions} ",
        f"A frame | {limits.frame_bytes:,} bytes",
        f"A request | {limits.request_bytes / 2**20:g} MiB",
        f"A response | {limits.response_bytes / 2**20:g} MiB",
        f"{limits.nodes_per_request:,}; {limits.nodes_per_browse:,} to browse",
        f"to browse; {limits.calls_per_request} calls",
        f"Subscriptions | {limits.subscriptions:,}; {limits.subscriptions_per_session} in",
        f"{limits.monitored_items:,}, each queueing {limits.queued_values} values",
    ):
        assert row in PAGE


def test_the_example_gives_the_roles_that_it_says(tmp_path):
    certificate, _ = write_identity(tmp_path, identity("panel"))
    panel = certificate.rename(tmp_path / "panel.der").read_bytes()
    (tmp_path / "historian.password").write_text("secret\n")
    tables = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    tables["publish"]["security"] = Publish().security  # the boiler's own config turns it off
    logins = Logins(boiler_config(tmp_path, **tables))
    assert logins.role(logins.by_certificate(panel, "")) == "operator"
    assert logins.role(logins.by_password("historian", "secret", "")) == "read-only"
    assert logins.role(Login()) is None


async def test_the_zero_address_listens_beyond_the_default_one(tmp_path):
    port = free_port()
    async with (
        serving(tmp_path, publish={"endpoint": f"opc.tcp://0.0.0.0:{port}"}),
        wires(SimpleNamespace(endpoint=f"opc.tcp://127.0.0.2:{port}")) as connect,
    ):
        assert await (await (await connect()).log_in()).reads() == "Good"


def test_the_tenth_wrong_password_blocks_that_address_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("advisor.opcua.server.logins.time", SimpleNamespace(monotonic=lambda: 0.0))
    logins = Logins(boiler_config(tmp_path, users={"ann": {"password": "secret"}}))
    for _ in range(10):
        assert logins.by_password("ann", "secret", "here")
        with pytest.raises(ServiceError):
            logins.by_password("ann", "wrong", "here")
    with pytest.raises(ServiceError):
        logins.by_password("ann", "secret", "here")
    assert logins.by_password("ann", "secret", "elsewhere")


def test_the_log_takes_a_hundred_different_lines_in_ten_minutes(monkeypatch, caplog):
    log = refusals.RefusalLog()
    for now, logged in ((0, 100), (599, 100), (600, 200)):
        monkeypatch.setattr(refusals, "time", SimpleNamespace(monotonic=lambda now=now: now))
        for number in range(150):
            log.note(f"client {number}")
        assert len(caplog.records) == logged


def test_a_certificate_login_needs_security(tmp_path):
    certificate, _ = write_identity(tmp_path, identity("panel"))
    with pytest.raises(InputError, match="security"):
        boiler_config(tmp_path, publish={"certificate_users": {"panel": {"certificate": certificate}}})


def test_the_advisors_own_certificate(tmp_path):
    own = Pki.of(boiler_config(tmp_path)).identity()
    certificate = own.certificate
    years = round((certificate.not_valid_after_utc - certificate.not_valid_before_utc).days / 365)
    assert (certificate.issuer, own.key.key_size, years) == (certificate.subject, 2048, 5)
    for path in re.findall(r"`(pki/own/[\w.]+)`", PAGE):
        assert (tmp_path / "state" / path).is_file()


async def test_the_sites_certificate_is_served_under_its_own_uri(tmp_path):
    issued = identity("issued")
    _, key = write_identity(tmp_path, issued)
    (folder := tmp_path / "state/pki/own").mkdir(parents=True)
    (folder / "identity.pem").write_bytes(key.read_bytes() + issued.certificate.public_bytes(Encoding.PEM))
    async with serving(tmp_path, publish={"security": "Basic256Sha256"}) as server:
        (offer,) = await (await visitor(server.endpoint)).connect_and_get_server_endpoints()
    assert offer.ServerCertificate == issued.certificate.public_bytes(Encoding.DER)
    assert offer.Server.ApplicationUri == issued.uri
