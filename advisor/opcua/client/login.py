"""Logging in, under whichever of the server's login policies can be used."""

import dataclasses

from asyncua import ua
from asyncua.client.client import Client

from advisor.config.connection import OLD_POLICIES, POLICIES, Plant
from advisor.errors import InputError
from advisor.opcua.client import internals
from advisor.opcua.client.faults import LoginRefused, PlantUnreachable, code_of, server_at
from advisor.opcua.stack import printable

# A wrong password is BadUserAccessDenied, and is not sent again.
_POLICY_REFUSED = {"BadIdentityTokenInvalid", "BadIdentityTokenRejected", "BadSecurityPolicyRejected"}
_MOST_TRIES = 3
_LAST_RESORT = 'add allow_unsafe = ["exposed_password"]'
_KEYS_OF_KIND = {
    ua.UserTokenType.Anonymous: "no login at all",
    ua.UserTokenType.UserName: "a `username`",
    ua.UserTokenType.Certificate: "a `user_certificate`",
}


async def log_in(client: Client, offers: list[ua.EndpointDescription], plant: Plant, endpoint: str) -> None:
    kinds, channel = ua.UserTokenType, client.security_policy
    kind = (
        kinds.UserName if plant.username else kinds.Certificate if plant.user_certificate else kinds.Anonymous
    )
    listed = [
        dataclasses.replace(policy, SecurityPolicyUri=policy.SecurityPolicyUri or channel.URI)
        for offer in offers
        if (offer.SecurityPolicyUri, offer.SecurityMode) == (channel.URI, channel.Mode)
        for policy in offer.UserIdentityTokens or []
    ]
    of_kind = list({(each.PolicyId, _name(each)): each for each in listed if each.TokenType == kind}.values())
    # Some servers take a login that they do not list.
    unlisted = ua.UserTokenPolicy(TokenType=kind, SecurityPolicyUri=channel.URI)
    policies = _usable(of_kind or [unlisted], plant, endpoint)[:_MOST_TRIES]
    password = password_of(plant)
    for policy in policies:
        internals.use_login_policy(client, policy)
        try:
            await client.activate_session(plant.username, password, client.user_certificate)
            return
        except internals.UaStatusCodeError as error:
            taken = [keys for each, keys in _KEYS_OF_KIND.items() if any(p.TokenType == each for p in listed)]
            if taken and not of_kind:
                unsecured = f' Or set security = "none", and {_LAST_RESORT}.'
                raise LoginRefused(
                    f"{server_at(endpoint)} refused the login ({code_of(error)}), since it takes no such "
                    f"kind with this security. Give {' or '.join(taken)}."
                    + (unsecured if plant.username and _takes_unsecured_password(offers) else "")
                ) from error
            if policy is policies[-1] or code_of(error) not in _POLICY_REFUSED:
                raise


def password_of(plant: Plant) -> str | None:
    try:
        return plant.secret() if plant.username else None
    except ValueError as error:
        raise InputError(f"Cannot log in to the plant's server: {error}.") from None


def _usable(policies: list[ua.UserTokenPolicy], plant: Plant, endpoint: str) -> list[ua.UserTokenPolicy]:
    if not plant.username and not plant.user_certificate:
        return policies
    known = {*POLICIES, *OLD_POLICIES}
    if plant.user_certificate or (plant.is_secure and plant.mode == "SignAndEncrypt"):
        known.add("None")
    if usable := [policy for policy in policies if _name(policy) in known]:
        return usable
    if in_clear := [policy for policy in policies if _name(policy) == "None"]:
        if "exposed_password" in plant.allow_unsafe:
            return in_clear
        raise PlantUnreachable(
            f"{server_at(endpoint)} asks for the password in clear, so it was not sent. "
            f'Set mode = "SignAndEncrypt". If it has no such mode, {_LAST_RESORT}.'
        )
    raise PlantUnreachable(
        f"{server_at(endpoint)} takes this login only under {printable(', '.join(map(_name, policies)))}, "
        f"which is not supported. Enable {plant.security} for logins there."
    )


def _takes_unsecured_password(offers: list[ua.EndpointDescription]) -> bool:
    return any(
        offer.SecurityMode == ua.MessageSecurityMode.None_ and policy.TokenType == ua.UserTokenType.UserName
        for offer in offers
        for policy in offer.UserIdentityTokens or []
    )


def _name(policy: ua.UserTokenPolicy) -> str:
    return (policy.SecurityPolicyUri or "").rpartition("#")[2].replace("_", "")
