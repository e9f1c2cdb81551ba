"""Trust through a site's certificate authority."""

import re
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.opcua.certificates import Identity, Pki, expiry_times
from advisor.opcua.certificates.formats import parse_chain
from tests.support.commands import advisor
from tests.support.opcua import boiler_config, identity
from tests.support.plant_server import PlantServer
from tests.support.plants import BOILER, write_boiler

SECURE = BOILER.replace('security = "none"', "")


def day(offset):
    return datetime.now(UTC) + timedelta(days=offset)


def issue(name, key_of, by=None, authority=False, until=30):
    """`key_of` names a cached identity whose key is borrowed, since keys are slow to make."""
    key, subject = identity(key_of).key, x509.Name.from_rfc4514_string(f"CN={name}")
    names = [x509.UniformResourceIdentifier(f"urn:{name}"), x509.IPAddress(ip_address("127.0.0.1"))]
    issuer = by.certificate.subject if by else subject
    draft = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), day(-9), day(until)
    )
    draft = draft.add_extension(x509.BasicConstraints(authority, None), critical=False)
    draft = draft.add_extension(x509.SubjectAlternativeName(names), critical=False)
    return Identity(draft.sign(by.key if by else key, hashes.SHA256()), key)


def revoking(by, *revoked, since=-2, until=7):
    draft = x509.CertificateRevocationListBuilder(by.certificate.subject, day(since), day(until))
    for each in revoked:
        entry = x509.RevokedCertificateBuilder(each.certificate.serial_number, day(since)).build()
        draft = draft.add_revoked_certificate(entry)
    return draft.sign(by.key, hashes.SHA256())


@pytest.fixture(scope="module")
def site():
    root = issue("root", "hmi", authority=True)
    works = issue("works", "panel", root, authority=True)
    return root, works, issue("dcs", "dcs", works)


def trusting(folder, authorities, lists):
    pki = Pki.of(boiler_config(folder, SECURE))
    for each in authorities:
        pki.lists["plant"].trust_authority(each.certificate)
    for number, each in enumerate(lists):
        (pki.folder / f"plant/authorities/{number}.crl").write_bytes(each.public_bytes(Encoding.PEM))
    return pki


def test_a_chain_is_trusted_whether_its_middle_is_sent_or_kept(tmp_path, site):
    root, works, dcs = site
    pki = trusting(tmp_path, [root], [revoking(root), revoking(works)])
    leaf, *sent = parse_chain(b"".join(each.certificate.public_bytes(Encoding.DER) for each in (dcs, works)))
    assert pki.peer_fault("plant", leaf, sent, "127.0.0.1") is None
    assert "not trusted" in pki.peer_fault("plant", leaf)
    pki.lists["plant"].trust_authority(works.certificate)
    assert pki.peer_fault("plant", leaf) is None
    assert "issued it for 127.0.0.1, not dcs2" in pki.peer_fault("plant", leaf, host="dcs2")
    assert "not trusted" in pki.peer_fault("client", leaf, sent)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("revoked", "was revoked by 'works'"),
        ("issuer revoked", "is from 'works', which was revoked by 'root'"),
        ("no list", "'works' has no revocation list"),
        ("forged list", "'works' has no revocation list"),
        ("old list", "list of 'works' ran out"),
    ],
)
def test_each_authority_needs_a_current_list_and_revoking_beats_pinning(tmp_path, site, case, words):
    root, works, dcs = site
    lists = {
        "revoked": [revoking(works, since=-3), revoking(works, dcs)],
        "issuer revoked": [revoking(works), revoking(root, works, since=-1)],
        "no list": [],
        "forged list": [revoking(issue("works", "dcs", authority=True))],
        "old list": [revoking(works, until=-1)],
    }[case]
    pki = trusting(tmp_path, [root, works], [revoking(root), *lists])
    assert words in pki.peer_fault("plant", dcs.certificate)
    pki.lists["plant"].trust(dcs.certificate)
    assert (pki.peer_fault("plant", dcs.certificate) is None) == ("revoked" not in case)


def test_only_a_valid_authority_can_vouch(tmp_path, site):
    root, works, dcs = site
    expired = issue("works", "panel", root, authority=True, until=-1)
    pki = trusting(tmp_path, [root], [revoking(root), revoking(works), revoking(dcs)])
    namesake = issue("root", "panel", authority=True)
    for leaf, sent in (
        (issue("x", "hmi", dcs), [dcs, works]),
        (dcs, [expired]),
        (issue("x", "dcs", namesake), [namesake]),
    ):
        assert "not trusted" in pki.peer_fault("plant", leaf.certificate, [each.certificate for each in sent])


def test_a_pinned_authority_still_trusts_nothing_that_it_issues(tmp_path, site):
    _, works, dcs = site
    pki = trusting(tmp_path, [], [])
    pki.lists["plant"].trust(works.certificate)
    assert "not trusted" in pki.peer_fault("plant", dcs.certificate)


async def test_an_authority_is_trusted_and_revokes_from_the_command_line(tmp_path, site):
    root, works, dcs = site

    async def trust(*contents, options=()):
        (tmp_path / "given").write_bytes(b"".join(each.public_bytes(Encoding.PEM) for each in contents))
        return (await advisor("certs", "trust", config, tmp_path / "given", "--as", "plant", *options))[1]

    async with PlantServer(
        identity=dcs, security=[ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
    ) as plant:
        config = write_boiler(tmp_path, SECURE.replace("opc.tcp://127.0.0.1:4840", plant.endpoint))
        assert "No trusted authority signed" in await trust(revoking(root))
        assert "not an authority's" in await trust(dcs.certificate, options=["--authority"])
        assert "needs its revocation list" in await trust(
            works.certificate, root.certificate, options=["--authority"]
        )
        for authority in (root, works):
            await trust(revoking(authority))
        assert (await advisor("check", config, "--connect"))[0] == 0
        await trust(revoking(works, dcs, since=-1))
        assert "A newer revocation list" in await trust(revoking(works))
        assert "was revoked by 'works'" in (await advisor("check", config, "--connect"))[1]
    listed = (await advisor("certs", "list", config))[1]
    assert re.search("plant +authority +works", listed) and "1 revoked" in listed
    times = expiry_times(boiler_config(tmp_path, SECURE))
    due = [time for label, time in times.items() if label.startswith("plant revocation list")]
    assert due == pytest.approx([day(7).timestamp()] * 2, abs=3600)


def altered(who, by, old, new):
    """Its certificate with some bytes replaced, as `cryptography` would refuse to make it."""
    signed = who.certificate.tbs_certificate_bytes
    changed = signed.replace(old, new)
    assert changed != signed
    signature = by.key.sign(changed, padding.PKCS1v15(), hashes.SHA256())
    whole = who.certificate.public_bytes(Encoding.DER).replace(signed, changed)
    return x509.load_der_x509_certificate(whole.replace(who.certificate.signature, signature))


@pytest.mark.parametrize("name", [b"\x14\x03S\xfcd", b"\x03\x03\0ab"], ids=["Latin-1", "bits"])
def test_a_device_whose_name_cannot_be_read_can_still_be_pinned(tmp_path, site, name):
    device = issue("dcs", "dcs")
    odd, pki = altered(device, device, b"\x0c\x03dcs", name), trusting(tmp_path, site[:1], [])
    assert "('unnamed', fingerprint" in pki.peer_fault("plant", odd)
    pki.lists["plant"].trust(odd)
    assert pki.peer_fault("plant", odd) is None


@pytest.mark.filterwarnings("ignore:Parsed a serial number")
def test_a_negative_serial_number_does_not_keep_a_pinned_device_out(tmp_path, site):
    root, works, dcs = site
    serial = dcs.certificate.tbs_certificate_bytes[9:14]  # its tag, its length and its first bytes
    odd = altered(dcs, works, serial, serial[:2] + b"\x90" + serial[3:])
    pki = trusting(tmp_path, [root, works], [revoking(root), revoking(works, issue("other", "dcs", works))])
    pki.lists["plant"].trust(odd)
    assert pki.peer_fault("plant", odd) is None


async def test_a_list_that_would_hide_a_revocation_is_refused(tmp_path, site):
    root, works, dcs = site
    config, given = write_boiler(tmp_path, SECURE), tmp_path / "given"
    pki = trusting(tmp_path, [root, works], [revoking(root)])
    pki.lists["plant"].add_revocation_list(revoking(works, dcs))
    newer = x509.CertificateRevocationListBuilder(works.certificate.subject, day(-1), day(1))
    of_authorities = x509.IssuingDistributionPoint(None, None, False, True, None, False, False)
    partial = [
        newer.add_extension(extension, critical=True).sign(works.key, hashes.SHA256())
        for extension in (x509.DeltaCRLIndicator(1), of_authorities)
    ]
    for contents, words in (
        (partial[:1], "Give the authority's full list"),
        (partial[1:], "Give the authority's full list"),
        ([revoking(root), revoking(works)], "a file of its own"),
        ([root.certificate, revoking(root)], "a file of its own"),
    ):
        given.write_bytes(b"".join(each.public_bytes(Encoding.PEM) for each in contents))
        status, output = await advisor("certs", "trust", config, given, "--as", "plant")
        assert status == 2 and words in output
    by_hand = pki.lists["plant"].authorities().folder / "delta.crl"
    by_hand.write_bytes(partial[0].public_bytes(Encoding.DER))
    assert "was revoked" in pki.peer_fault("plant", dcs.certificate)


async def test_trust_says_when_it_is_not_enough(tmp_path, site):
    root, config, given = site[0], write_boiler(tmp_path, SECURE), tmp_path / "given"
    trusting(tmp_path, [root], [])
    for content, words in ((root.certificate, "add --authority"), (revoking(root, until=-1), "ran out on")):
        given.write_bytes(content.public_bytes(Encoding.DER))
        assert words in (await advisor("certs", "trust", config, given, "--as", "plant"))[1]
