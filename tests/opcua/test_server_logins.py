"""Who may connect to our server, and what each may do."""

import math
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.ua import uaerrors
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.advice.choices import Lock, Prefer, Respond
from advisor.errors import InputError
from advisor.opcua.certificates import Pki, fingerprint
from advisor.opcua.server import logins
from tests.opcua.test_authorities import issue, revoking
from tests.support.opcua import (
    Cable,
    advice,
    boiler_config,
    identity,
    serving,
    until,
    visitor,
    write_identity,
)
from tests.support.visitors import watch, wires

USERS = {
    "ann": {"password": "ann-secret"},
    "admin": {"password": "admin-secret"},
    "bob": {"password": "bob-secret", "role": "read-only"},
}
ANN, ADMIN, BOB = ((name, user["password"]) for name, user in USERS.items())
SECURE = {"security": "Basic256Sha256"}


class Desk:
    """Takes the daemon's place, and keeps the actions."""

    def __init__(self):
        self.actions = []

    async def __call__(self, action, by, via):
        if getattr(action, "setpoint", "air") != "air":
            raise InputError("That is not a setpoint.")
        self.actions.append((action, by, via))


@pytest.fixture
def desk():
    return Desk()


async def call(client, method, *arguments):
    variants = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
    request = ua.CallMethodRequest(ua.NodeId("Actions", 2), ua.NodeId(f"Actions.{method}", 2), variants)
    return (await client.uaclient.call([request]))[0].StatusCode.name


async def outcome(server, *arguments, **options):
    """What a visitor gets on trying to lock a setpoint, or the status that refuses its session."""
    try:
        async with await visitor(server.endpoint, *arguments, **options) as client:
            return await call(client, "Lock", "air", True)
    except ua.UaStatusCodeError as error:
        return f"refused: {ua.StatusCode(error.code).name}"


def trust(server, who):
    Pki.of(server.config).lists["client"].trust(who.certificate)
    return who


@pytest.mark.parametrize("login", [None, ANN, ADMIN])
async def test_nobody_can_write_add_or_delete_a_node(tmp_path, login):
    async with (
        serving(tmp_path, users=USERS) as server,
        await visitor(server.endpoint, login=login) as client,
    ):
        await server.publish(advice(), 1)
        step = client.get_node("ns=2;s=Setpoints.air.Next")
        diagnostics = client.get_node(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag)
        for attempt in (
            step.write_value(5.0),
            step.set_writable(),
            diagnostics.write_value(True),
            client.nodes.objects.add_variable(2, "Mine", 1.0),
            step.delete(),
            client.uaclient.register_server(ua.RegisteredServer(ServerNames=[ua.LocalizedText("x")])),
        ):
            with pytest.raises((uaerrors.BadNotWritable, uaerrors.BadServiceUnsupported)):
                await attempt
        assert await step.read_value() == 1.25


async def test_only_operators_act(tmp_path, desk):
    async with serving(tmp_path, desk, users=USERS) as server:
        assert await outcome(server) == await outcome(server, login=BOB) == "BadUserAccessDenied"
        for wrong in (("admin", "anything"), ("ann", ""), ("nobody", "ann-secret")):
            assert (await outcome(server, login=wrong)).startswith("refused")
        assert not desk.actions
        assert await outcome(server, login=ANN) == "Good"
    assert desk.actions == [(Lock(setpoint="air", locked=True), "ann", "opcua")]


async def test_each_action_and_its_refusals(tmp_path, desk):
    seven = ua.Variant(7, ua.VariantType.UInt32)
    async with (
        serving(tmp_path, desk, users=USERS) as server,
        await visitor(server.endpoint, login=ANN) as client,
    ):
        refusal = client.get_node("ns=2;s=Actions.Refusal")
        assert await call(client, "Lock", "air") == "BadArgumentsMissing"
        assert await call(client, "Lock", "air", True, 1) == "BadTooManyArguments"
        assert await call(client, "Lock", "air", "false") == "BadInvalidArgument"
        assert await call(client, "Other") == "BadMethodInvalid"
        for arguments, words in (
            (("Lock", "fuel", True), "not a setpoint"),
            (("Prefer", [1.0]), "efficiency, emissions"),
            (("Prefer", [1.0, math.nan]), "finite"),
            (("Decline", seven, "x" * 501), "500 characters"),
            (("Decline", seven, "L\udcfcfter"), "Reason: "),  # sent as Latin-1
        ):
            assert await call(client, *arguments) == "BadInvalidArgument"
            assert words in await refusal.read_value()
        assert not desk.actions
        assert await call(client, "Prefer", [88.0, 70.0]) == "Good"
        assert await call(client, "Prefer", ua.Variant([], ua.VariantType.Double)) == "Good"
        assert await call(client, "Accept", seven, ua.Variant(None, ua.VariantType.String)) == "Good"
        assert await call(client, "Decline", seven, "fan noise") == "Good"
        assert await refusal.read_value() == ""
    assert [action for action, _, _ in desk.actions] == [
        Prefer(objectives={"efficiency": 88, "emissions": 70}),
        Prefer(objectives=None),
        Respond(target_id=7, decision="accepted"),
        Respond(target_id=7, decision="declined", note="fan noise"),
    ]


@pytest.mark.parametrize("publish", [{}, SECURE | {"mode": "Sign"}])
async def test_where_the_channel_is_readable_a_password_is_still_encrypted(tmp_path, desk, publish):
    async with serving(tmp_path, desk, publish, users=USERS) as server:
        hmi = trust(server, identity("hmi")) if publish else None
        async with Cable(int(server.endpoint.rpartition(":")[2])) as cable:
            assert await outcome(cable, hmi, mode="Sign", login=ANN) == "Good"
        assert b"Actions.Lock" in cable.carried and b"ann-secret" not in cable.carried
        careless = await visitor(server.endpoint, hmi, mode="Sign", login=ANN)
        careless.server_policy = lambda kind: ua.UserTokenPolicy("username", kind)
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await careless.connect()


async def test_wrong_passwords_are_slowed_and_logged_once(tmp_path, desk, caplog, monkeypatch):
    caplog.set_level("DEBUG")
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(logins, "time", clock)
    async with serving(tmp_path, desk, users=USERS) as server:
        await outcome(server, login=("misplaced-secret", "ann"))
        for _ in range(logins.MAX_FAILURES):
            await outcome(server, login=("ann", "typo-secret"))
        assert await outcome(server, login=ANN) == "refused: BadUserAccessDenied"
        assert await outcome(server, login=ADMIN) == "Good"
        clock.monotonic = lambda: 60.0
        assert await outcome(server, login=ANN) == "Good"
    assert caplog.text.count("Wrong password for 'ann'") == 1
    assert "-secret" not in caplog.text


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
async def test_each_policy_admits_a_client_once_it_is_trusted(tmp_path, desk, caplog, policy, mode):
    async with serving(tmp_path, desk, {"security": policy, "mode": mode}, users=USERS) as server:
        hmi = identity("hmi")
        assert await outcome(server, hmi, policy, mode, ANN) == "refused: BadCertificateUntrusted"
        assert f"advisor certs trust {server.config.file} {fingerprint(hmi.certificate)}" in caplog.text
        assert await outcome(server, trust(server, hmi), policy, mode, ANN) == "Good"


async def test_a_secure_server_refuses_expired_unsecured_and_plant_certificates(tmp_path, desk):
    async with serving(tmp_path, desk, SECURE) as server:
        assert (
            await outcome(server, trust(server, identity("old", 6))) == "refused: BadCertificateTimeInvalid"
        )
        Pki.of(server.config).lists["plant"].trust(identity("dcs").certificate)
        assert await outcome(server, identity("dcs")) == "refused: BadCertificateUntrusted"
        # A client that ignores the advertised endpoints, and stays on the channel that it discovered them on.
        plain = await visitor(server.endpoint)
        await plain.connect_sessionless()
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await plain.uaclient.create_session(ua.CreateSessionParameters())
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await plain.get_node("ns=2;s=Status").read_value()
        await plain.disconnect()


async def test_certificate_logins_and_no_anonymous(tmp_path, desk):
    certificate, _ = write_identity(tmp_path, identity("panel"))
    publish = SECURE | {"anonymous": False, "certificate_users": {"panel": {"certificate": certificate}}}
    async with serving(tmp_path, desk, publish) as server:
        hmi = trust(server, identity("hmi"))
        assert await outcome(server, hmi) == "refused: BadIdentityTokenRejected"
        assert await outcome(server, hmi, login=hmi) == "refused: BadUserAccessDenied"
        assert (
            await outcome(server, identity("dcs"), login=identity("panel"))
            == "refused: BadCertificateUntrusted"
        )
        assert await outcome(server, hmi, login=identity("panel")) == "Good"
    assert [by for _, by, _ in desk.actions] == ["panel"]


async def test_a_reload_changes_users_for_open_sessions_too(tmp_path, desk):
    async with serving(tmp_path, desk) as server:
        await server.reconfigure(boiler_config(tmp_path, users=USERS))
        ann, admin, bob = [await visitor(server.endpoint, login=login) for login in (ANN, ADMIN, BOB)]
        async with ann, admin, bob:
            users = {"ann": USERS["ann"] | {"role": "read-only"}, "bob": {"password": "bob-secret"}}
            await server.reconfigure(boiler_config(tmp_path, users=users))
            assert await call(ann, "Lock", "air", True) == "BadUserAccessDenied"
            assert await call(bob, "Lock", "air", True) == "Good"
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await call(admin, "Lock", "air", True)
            with pytest.raises(InputError, match="nobody can log in"):
                await server.reconfigure(boiler_config(tmp_path, publish={"anonymous": False}))
            assert await call(bob, "Lock", "air", False) == "Good"
            await server.reconfigure(boiler_config(tmp_path, users={"bob": {"password": "another-secret"}}))
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await call(bob, "Lock", "air", True)


async def test_a_reload_that_ends_anonymous_reading_ends_it_for_open_sessions(tmp_path):
    async with serving(tmp_path, users=USERS) as server, wires(server) as connect:
        reader = await (await connect()).log_in()
        await server.reconfigure(boiler_config(tmp_path, publish={"anonymous": False}, users=USERS))
        assert await reader.reads() == "BadSessionIdInvalid"
        assert await outcome(server) == "refused: BadIdentityTokenRejected"


async def test_a_certificate_login_can_be_read_only(tmp_path, desk):
    certificate, _ = write_identity(tmp_path, identity("panel"))
    publish = SECURE | {"certificate_users": {"panel": {"certificate": certificate, "role": "read-only"}}}
    async with serving(tmp_path, desk, publish) as server:
        hmi = trust(server, identity("hmi"))
        assert await outcome(server, hmi, login=identity("panel")) == "BadUserAccessDenied"


async def test_by_default_nothing_on_the_wire_is_readable(tmp_path, desk):
    async with (
        serving(tmp_path, desk, SECURE, users=USERS) as server,
        Cable(int(server.endpoint.rpartition(":")[2])) as cable,
    ):
        assert await outcome(cable, trust(server, identity("hmi")), login=ANN) == "Good"
    assert b"Actions.Lock" not in cable.carried


async def test_sessions_are_kept_apart(tmp_path):
    async with (
        serving(tmp_path) as server,
        await visitor(server.endpoint) as first,
        await visitor(server.endpoint) as second,
    ):
        assert len(first.uaclient.session.authentication_token.Identifier) == 32
        theirs = (await first.create_subscription(100)).subscription_id
        assert (await second.uaclient.delete_subscriptions([theirs]))[0].is_bad()
        assert (await first.uaclient.delete_subscriptions([theirs]))[0].is_good()


async def test_a_password_encrypted_for_another_session_is_refused(tmp_path):
    async with serving(tmp_path, users=USERS) as server:
        client = await visitor(server.endpoint)
        await client.connect_sessionless()
        await client.create_session()
        client._server_nonce = bytes(32)
        with pytest.raises(uaerrors.BadIdentityTokenInvalid):
            await client.activate_session(*ANN)
        await client.disconnect()


@pytest.mark.parametrize(
    ("publish", "refusal"), [(SECURE, "BadSecurityPolicyRejected"), ({}, "BadIdentityTokenRejected")]
)
async def test_an_operators_token_alone_gives_another_connection_nothing(tmp_path, desk, publish, refusal):
    lock = ua.CallMethodRequest(
        ua.NodeId("Actions", 2), ua.NodeId("Actions.Lock", 2), [ua.Variant("air"), ua.Variant(True)]
    )
    async with serving(tmp_path, desk, publish, users=USERS) as server, wires(server) as connect:
        hmi = trust(server, identity("hmi")) if publish else None
        async with await visitor(server.endpoint, hmi, login=ANN) as ann:
            other = await (await connect()).open()
            other.token = ann.uaclient.session.authentication_token
            assert await other.result("ActivateSession") == refusal
            assert await other.result("Call", MethodsToCall=[lock]) == "BadSecureChannelIdInvalid"
            assert await other.result("CloseSession") == "BadSecureChannelIdInvalid"
            other.writer.close()
            await until(lambda: len(server._connections) == 1)
            assert not desk.actions
            assert await call(ann, "Lock", "air", True) == "Good"


@pytest.mark.parametrize(
    ("application", "login", "expected"),
    [
        ("hmi", ANN, "Good"),
        ("hmi", ("ann", "wrong"), "BadUserAccessDenied"),
        ("hmi", BOB, "BadIdentityTokenRejected"),
        ("panel", ANN, "BadSecurityChecksFailed"),
    ],
)
async def test_a_session_moves_only_with_its_own_certificate_and_login(
    tmp_path, desk, application, login, expected
):
    async with serving(tmp_path, desk, SECURE, users=USERS) as server:
        first = await visitor(server.endpoint, trust(server, identity("hmi")), login=ANN)
        second = await visitor(server.endpoint, trust(server, identity(application)))
        await first.connect()
        await second.connect_sessionless()
        second.uaclient.protocol.authentication_token = first.uaclient.session.authentication_token
        second._server_nonce, second._policy_ids = first._server_nonce, first._policy_ids
        with nullcontext() if expected == "Good" else pytest.raises(getattr(uaerrors, expected)):
            await second.activate_session(*login)
        holder, other = (second, first) if expected == "Good" else (first, second)
        with pytest.raises(uaerrors.BadSecureChannelIdInvalid):
            await call(other, "Lock", "air", True)
        assert await call(holder, "Lock", "air", True) == "Good"
        await other.disconnect()
        await holder.disconnect()


@pytest.mark.parametrize(
    ("policy", "mode"), [("Basic256Sha256", "Sign"), ("Aes256Sha256RsaPss", "SignAndEncrypt")]
)
async def test_no_other_policy_or_mode_than_the_configs_is_accepted(tmp_path, desk, caplog, policy, mode):
    async with serving(tmp_path, desk, SECURE) as server:
        client = await visitor(server.endpoint, trust(server, identity("hmi")), policy, mode)
        with pytest.raises((ua.UaError, ConnectionError)):
            await client.connect()
    assert "not secured as publish.security and publish.mode ask" in caplog.text


async def test_withdrawn_trust_holds_from_the_next_connection(tmp_path, desk):
    async with serving(tmp_path, desk, SECURE, users=USERS) as server:
        hmi = trust(server, identity("hmi"))
        assert await outcome(server, hmi, login=ANN) == "Good"
        (trusted,) = (server.config.state.dir / "pki/client/trusted").iterdir()
        trusted.unlink()
        assert await outcome(server, hmi, login=ANN) == "refused: BadCertificateUntrusted"


async def test_a_client_is_admitted_through_the_sites_authority_until_it_is_revoked(tmp_path, desk):
    root = issue("root", "hmi", authority=True)
    works = issue("works", "panel", root, authority=True)
    hmi = issue("hmi", "dcs", works)

    async def visit(*revoked):
        for number, each in enumerate([revoking(root), revoking(works, *revoked)]):
            (pki.folder / f"client/authorities/{number}.crl").write_bytes(each.public_bytes(Encoding.PEM))
        client = await visitor(server.endpoint, hmi, login=ANN)
        client.security_policy.host_certificate_chain = [works.certificate.public_bytes(Encoding.DER)]
        async with client:
            return await call(client, "Lock", "air", True)

    async with serving(tmp_path, desk, SECURE, users=USERS) as server:
        pki = Pki.of(server.config)
        pki.lists["client"].trust_authority(root.certificate)
        assert await visit() == "Good"
        with pytest.raises(uaerrors.BadCertificateUntrusted):
            await visit(hmi)


async def test_a_trusted_certificate_named_on_a_channel_without_security_gives_no_session(tmp_path):
    async with serving(tmp_path, publish=SECURE) as server, wires(server) as connect:
        wire, hmi = await connect(), trust(server, identity("hmi"))
        # With this mode the certificate is sent, though the policy signs nothing.
        wire.channel.security_policy.Mode = ua.MessageSecurityMode.Sign
        wire.channel.security_policy.host_certificate = hmi.certificate.public_bytes(Encoding.DER)
        await wire.open()
        assert await wire.result("CreateSession") == "BadSecurityPolicyRejected"


async def test_a_subscriber_is_served_through_renewals_of_its_keys(tmp_path):
    async with (
        serving(tmp_path, publish=SECURE) as server,
        await visitor(server.endpoint, trust(server, identity("hmi"))) as client,
    ):
        seen = await watch(client, ["Cycle"])
        for cycle in (2, 3, 4):
            await client.open_secure_channel(renew=True)
            client.uaclient.revolve_security_token()
            await server.publish(advice(cycle), 1)
            await until(lambda cycle=cycle: seen[-1]["Cycle"].Value.Value == cycle)
