"""What the balances mean for the advice, in an operator's words."""

from dataclasses import dataclass, field
from functools import reduce

from advisor.advice.balances.memory import Watch
from advisor.advice.balances.suspects import narrowed
from advisor.advice.records import BalanceHealth, Reason
from advisor.advice.wording import amount
from advisor.config import Config


@dataclass(frozen=True)
class Findings:
    health: dict[str, BalanceHealth] = field(default_factory=dict)
    notes: list[Reason] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)  # to withhold advice
    suspects: dict[str, float] = field(default_factory=dict)  # the time from which each is in doubt


def findings_of(config: Config, watches: dict[str, Watch], imbalances: list[float | None]) -> Findings:
    """Balances that have the same suspects share one message."""
    findings, watches = Findings(), _with_shared_suspects(watches)
    groups: dict[frozenset[str], dict[str, Watch]] = {}
    for (name, balance), value in zip(config.balances.items(), imbalances, strict=True):
        watch = watches.get(name)
        findings.health[name] = BalanceHealth(
            value=value,
            tolerance=balance.tolerance,
            open=bool(watch and watch.open),
            suspects=list(watch.errors) if watch else [],
            unit=balance.unit,
        )
        if watch and watch.open:
            groups.setdefault(frozenset(watch.errors), {})[name] = watch
            for tag in watch.errors:
                findings.suspects[tag] = min(watch.since, findings.suspects.get(tag, watch.since))
    for group in groups.values():
        errors, harm = next(iter(group.values())).errors, _harm(config, list(group.values()))
        message = " ".join(filter(None, [_imbalances(config, group), _blame(config, errors), harm]))
        reason = Reason(code="balance_open", tag=next(iter(errors), None), message=message)
        (findings.reasons if harm else findings.notes).append(reason)
    return findings


def _with_shared_suspects(watches: dict[str, Watch]) -> dict[str, Watch]:
    """Open balances narrow each other's groups, the smallest first."""
    groups = sorted((watch.errors for watch in watches.values()), key=len)
    return {
        name: watch.model_copy(update={"errors": reduce(narrowed, groups, watch.errors)})
        for name, watch in watches.items()
    }


def _imbalances(config: Config, watches: dict[str, Watch]) -> str:
    parts = []
    for name, watch in watches.items():
        balance = config.balances[name]
        parts.append(f"{balance.title(name)} is off by {amount(abs(watch.imbalance), balance.unit, 2)}")
    return f"Readings do not add up: {'; '.join(parts)}."


def _blame(config: Config, errors: dict[str, float]) -> str:
    if len(errors) == 1:
        ((name, error),) = errors.items()
        size, way = amount(abs(error), config.tags[name].unit, 2), "high" if error > 0 else "low"
        return f"{config.title(name)} probably reads {size} too {way}. Have it checked."
    if not errors:
        return "Have the instruments checked."
    *others, last = map(config.title, errors)
    return f"The fault may be in {', '.join(others)} or {last}. Have them checked, and look for a leak."


def _harm(config: Config, watches: list[Watch]) -> str:
    """Why advice cannot be given meanwhile; empty if it can."""
    hidden = {watch.hidden_limits.get(name) for watch in watches for name in watch.errors}
    if limits := [limit.title(name) for name, limit in config.constraints.items() if name in hidden]:
        return f"{limits[0]} may be past its limit without showing it."
    if inputs := [config.title(name) for name in watches[0].errors if name in config.inputs]:
        return f"Every prediction rests on {' and '.join(inputs)}."
    return ""
