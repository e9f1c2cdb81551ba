"""The config's OPC UA tables, node ids, and the certificate store."""

import stat
import time

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from advisor.config.addresses import checked_node_id, join_path, split_path
from advisor.errors import InputError
from advisor.opcua import certificates
from advisor.opcua.certificates import Pki, expiry_times, fingerprint, trust
from advisor.opcua.stack import resolve, spell
from tests.support.opcua import boiler_config, identity
from tests.support.plant_server import node
from tests.support.plants import BOILER

SECURE = BOILER.replace('security = "none"', "")


def write_back(**values):
    return {"write_back": {"valid": node("V"), "heartbeat": node("H"), "values": values}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"plant": {"username": "u", "password": "hunter2"}}, 'refused with security = "none"'),
        ({"plant": {"password": "hunter2"}}, "needs its `username`"),
        ({"plant": {"endpoint": "opc.tcp://u:hunter2@dcs:4840"}}, "must not hold a login"),
        ({"plant": {"endpoint": "http://dcs"}}, "not an OPC UA endpoint"),
        ({"plant": {"backup_endpoint": "opc.tcp://dcs:99999"}}, "plant.backup_endpoint: the host or port"),
        ({"publish": {"security": "Basic128Rsa15"}}, "Choose from: Basic256Sha256"),
        ({"inputs": {"load": {"node": "/Boiler//PV"}}}, "or as a path like"),
        ({"inputs": {"load": {"index": -1}}}, "inputs.load.index"),
        ({"inputs": {"load": {"field": "Loop..PV"}}}, "inputs.load.field: write it like"),
        ({"inputs": {"load": {"accept": ["bad"]}}}, "'uncertain', 'limited' or 'overridden'"),
        ({"inputs": {"load": {"accept": True}}}, "'uncertain', 'limited' or 'overridden'"),
        ({"plant": {"mode": "None"}}, "Choose from: SignAndEncrypt, Sign"),
        ({"plant": {"user_certificate": "a.der"}}, "needs both"),
        ({"publish": {"certificate_users": {"a": {"certificate": "a.der"}}}}, "need a secure channel"),
        (write_back(Status=node("FIC102.PV")), "is the tag 'air', which the advisor reads"),
        (write_back(Status="ns=2;s=FIC102.PV"), "may be the tag 'air'"),
        (write_back(Status="nsu=urn%3Asite%3Adcs;s=FT103.PV"), "is the tag 'fuel'"),
        (write_back(Status=node("V")), "is also write_back.valid"),
        (write_back(Setpoints={"air": {"next": node("A")}}), "Did you mean 'Setpoints.air.Next'"),
        (write_back(Status="ADV.Status"), "not a node id"),
    ],
)
def test_bad_settings_are_named(tmp_path, tables, words):
    with pytest.raises(InputError) as error:
        boiler_config(tmp_path, **tables)
    assert words in str(error.value)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("given", ["uncertain", ["Uncertain"]])
def test_accept_takes_a_lone_word_and_any_case(tmp_path, given):
    assert boiler_config(tmp_path, inputs={"load": {"accept": given}}).inputs["load"].accept == ("uncertain",)


def test_the_defaults_are_encrypted_and_on_loopback(tmp_path):
    config = boiler_config(tmp_path, SECURE.partition("[publish]")[0], plant={"endpoint": "opc.tcp://dcs/ua"})
    for side in (config.plant, config.publish):
        assert (side.security, side.mode) == ("Basic256Sha256", "SignAndEncrypt")
    assert config.plant.endpoint == "opc.tcp://dcs:4840/ua"
    assert config.publish.endpoint == "opc.tcp://127.0.0.1:4841"
    assert (
        boiler_config(tmp_path, plant={"security": "Aes256_Sha256_RsaPss"}).plant.security
        == "Aes256Sha256RsaPss"
    )


@given(
    st.integers(0, 2**32 - 1) | st.uuids() | st.binary(min_size=1) | st.text('ab.;="[ ]é', min_size=1),
    st.integers(0, 2),
)
def test_a_browsed_node_id_finds_its_node_after_a_shift(identifier, index):
    before = ["http://opcfoundation.org/UA/", "urn:a;b", "urn:site:My%20PLC"]
    after = [before[0], "urn:new", *before[1:]]
    text = checked_node_id(spell(ua.NodeId(identifier, index), before))
    assert resolve(text, after) == ua.NodeId(identifier, index and index + 1)


@given(st.lists(st.text("a/& .", min_size=1), min_size=1, max_size=5))
def test_a_browsed_path_gives_back_its_names(names):
    assert split_path(checked_node_id(join_path(names))) == names


def test_the_identity_is_made_once_with_a_private_key_and_can_be_renewed(tmp_path):
    pki = Pki.of(boiler_config(tmp_path, name="Kessel Süd " + "ü" * 50))
    first = pki.identity()
    assert pki.identity().certificate == first.certificate
    assert first.uri.startswith("urn:") and first.uri.isascii()
    renewed = pki.renew()
    assert renewed.key.public_key() != first.key.public_key()
    assert certificates.read_certificate(pki.certificate_file) == renewed.certificate
    keys = [path for path in pki.folder.rglob("*.*") if b"PRIVATE KEY" in path.read_bytes()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in keys] == [0o600, 0o600]


def test_a_damaged_identity_is_reported_and_left_alone(tmp_path):
    pki = Pki.of(boiler_config(tmp_path))
    pki.identity()
    pki.identity_file.write_text("damaged")
    with pytest.raises(InputError, match=r"identity\.pem holds no certificate.*certs renew"):
        pki.identity()
    assert pki.identity_file.read_text() == "damaged"


def test_rejected_certificates_are_limited_in_number(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "MAX_REJECTED", 2)
    pki = Pki.of(boiler_config(tmp_path))
    assert all(pki.peer_fault("client", identity(name).certificate) for name in ("hmi", "dcs", "panel"))
    assert len(pki.lists["client"].rejected()) == 2


def test_expiry_covers_the_certificates_in_use(tmp_path):
    config = boiler_config(tmp_path, SECURE)
    assert expiry_times(config) == {}
    pki, old = Pki.of(config), identity("old", 6).certificate
    pki.identity()
    pki.lists["plant"].trust(old).with_name("notes.txt").write_text("not a certificate")
    times = expiry_times(config)
    assert times.pop(f"plant {fingerprint(old)[:8]}") < time.time()
    assert times == {"own": pytest.approx(time.time() + 5 * 365 * 86400, abs=3600)}
    assert expiry_times(boiler_config(tmp_path)) == {}
