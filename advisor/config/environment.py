"""Settings given as environment variables, such as ADVISOR_INPUTS__AIR__BOUNDS."""

import os
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic_settings import BaseSettings, EnvSettingsSource

from advisor.config.root import Config
from advisor.errors import InputError, suggest

_PREFIX = "ADVISOR_"

Location = tuple[str, ...]


def with_environment(tables: dict[str, Any]) -> tuple[dict[str, Any], dict[Location, str]]:
    """The file's tables with the variables laid over them, and the variable that set each key."""
    setters = {}
    # A whole table comes before its keys, and a name that shows its case before the same in capitals.
    for variable in sorted(os.environ, key=lambda name: (name.count("__"), name.isupper(), name)):
        parts = variable[len(_PREFIX) :].split("__")
        if not variable.upper().startswith(_PREFIX):
            continue
        if parts[0].lower() not in Config.model_fields:
            if variable.startswith(_PREFIX) and len(parts) > 1:
                cure = suggest(parts[0], Config.model_fields)
                raise InputError(f"{variable}: the config has no [{parts[0].lower()}]. {cure}")
            continue
        location, kind = _locate(variable, parts, tables)
        value: Any = os.environ[variable]
        if get_origin(kind) in (list, tuple, dict) or _is_table(kind):
            value = _decoded(variable, location[0])
        for key in reversed(location):
            value = {key: value}
        tables, setters[location] = merged(tables, value), variable
    return tables, setters


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """A name in another case stands for the one in `base`, if there is only one."""
    result = dict(base)
    for given, value in over.items():
        alike = _spellings(given, base)
        key = alike[0] if len(alike) == 1 else given
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _locate(variable: str, parts: list[str], tables: Any) -> tuple[Location, Any]:
    """The keys that a variable names, as the config spells them, and the type of the last."""
    location: list[str] = []
    kind: Any = Config
    for part in parts:
        tables = tables if isinstance(tables, Mapping) else {}
        if get_origin(kind) is dict:
            key, kind = _name(variable, part, tables), _bare(get_args(kind)[1])
        else:
            key = part.lower()
            field = kind.model_fields.get(key) if _is_table(kind) else None
            kind = _bare(field.annotation) if field else None
        location.append(key)
        tables = tables.get(key)
    return tuple(location), kind


def _name(variable: str, given: str, known: Mapping[str, Any]) -> str:
    alike = _spellings(given, known)
    if len(alike) > 1:
        raise InputError(f"{variable}: {given} may be {' or '.join(alike)}. Write it in the config's case.")
    # Capitals are the custom for variables, so they say nothing of a new name's case.
    return alike[0] if alike else given.lower() if given.isupper() else given


def _spellings(given: str, known: Mapping[str, Any]) -> list[str]:
    return [given] if given in known else [name for name in known if name.lower() == given.lower()]


def _decoded(variable: str, table: str) -> Any:
    """Only lists and tables are decoded, so that a password such as 123456 stays text."""
    source = EnvSettingsSource(BaseSettings)
    try:
        return source.decode_complex_value(table, Config.model_fields[table], os.environ[variable])
    except (ValueError, RecursionError):
        raise InputError(f'{variable}: write a list or table as JSON, like [20, 55] or ["a"].') from None


def _bare(annotation: Any) -> Any:
    """Without its validators, and without `| None`."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return _bare(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)
