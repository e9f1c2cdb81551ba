"""Settings that are allowed by explicit choice, and warned of at each start and check."""

from advisor.config import Config
from advisor.config.connection import OLD_POLICIES, Plant

_RISKS = {
    "uncertain": "of Uncertain quality",
    "limited": "that are held at a limit",
    "overridden": "that are overridden by hand",
}


def security_cautions(plant: Plant) -> list[str]:
    if plant.security not in OLD_POLICIES:
        return []
    return [
        f"The security policy {plant.security} is old and weak, and OPC UA has withdrawn it. "
        "Use Basic256Sha256 once the plant's server offers it."
    ]


def cautions(config: Config) -> list[str]:
    found = security_cautions(config.plant) if config.plant else []
    for kind, risk in _RISKS.items():
        if names := [name for name, tag in config.tags.items() if kind in tag.accept]:
            found.append(
                f"`accept` lets advice rest on values {risk}, which may be wrong: {', '.join(names)}."
            )
    return found
