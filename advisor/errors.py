"""Failures that a user can cure. They are shown as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class AdvisorError(Exception):
    """An expected failure, such as a port in use."""

    exit_status = 1


class InputError(AdvisorError):
    """Bad arguments, config, model or data."""

    exit_status = 2


def ended(text: str) -> str:
    """With a full stop, unless it is a question."""
    return text if text.endswith((".", "?")) else f"{text}."


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest known one, or else what there is to choose from."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:30]) or '(none)'}{', ...' if len(names) > 30 else ''}."
