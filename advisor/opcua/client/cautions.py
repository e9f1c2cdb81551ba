"""Settings that are allowed by explicit choice, and warned of at each start and check."""

from advisor.config import Config
from advisor.config.connection import OLD_POLICIES, Plant

_RISKS = {
    "uncertain": "of Uncertain quality",
    "limited": "that are held at a limit",
    "overridden": "that are overridden by hand",
}
_UNSAFE = {
    "exposed_password": "lets anyone on the network read the password. Use that password nowhere else.",
    "expired_certificate": "accepts a pinned certificate outside its dates. Renew it on the server.",
}


def security_cautions(plant: Plant) -> list[str]:
    found = [f"{plant.table}.allow_unsafe {_UNSAFE[choice]}" for choice in plant.allow_unsafe]
    if plant.security in OLD_POLICIES:
        found.append(
            f"The security policy {plant.security} is old and weak, and OPC UA has withdrawn it. "
            "Use Basic256Sha256 once the plant's server offers it."
        )
    return found


def cautions(config: Config) -> list[str]:
    """Of its `plant`, and of the tags that are read there."""
    found = security_cautions(config.plant) if config.plant else []
    tags = {name: tag for name, tag in config.tags.items() if name in config.nodes or not tag.node}
    for kind, risk in _RISKS.items():
        if names := [name for name, tag in tags.items() if kind in tag.accept]:
            found.append(
                f"`accept` lets advice rest on values {risk}, which may be wrong: {', '.join(names)}."
            )
    return found
