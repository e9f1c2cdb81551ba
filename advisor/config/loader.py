"""Reads a config file, lays the environment over it, and words its faults."""

import codecs
import re
import tomllib
import typing
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from advisor.config.environment import Location, merged, with_environment
from advisor.config.root import Config
from advisor.errors import InputError, ended, suggest

Root = TypeVar("Root", bound=BaseModel)

MAX_BYTES = 2_000_000
_TAG_TABLES = ("inputs", "outputs", "signals")
_NOT_CONFIGS = {".onnx": "a model"} | dict.fromkeys(
    (".csv", ".tsv", ".xlsx", ".parquet", ".zip", ".gz"), "data"
)


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """The validated config. The environment wins over the file, and `overrides` over both."""
    tables, setters = with_environment(_read_toml(path))
    if isinstance(name := tables.get("name"), str):
        tables["name"] = unicodedata.normalize("NFC", name)  # macOS may store an accent apart from its letter
    return _validated(Config, merged(tables, overrides or {}), path, setters)


def load_file(root: type[Root], path: Path) -> Root:
    """Another kind of config, from its file alone."""
    return _validated(root, _read_toml(path), path, {})


def _validated(root: type[Root], tables: dict[str, Any], path: Path, setters: dict[Location, str]) -> Root:
    try:
        return root.model_validate(tables, context={"file": path, "folder": path.absolute().parent})
    except ValidationError as error:
        faults = dict.fromkeys(f"{path}: {_describe(fault, root, setters)}" for fault in error.errors())
        raise InputError("\n".join(faults)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    if (suffix := path.suffix.lower()) in _NOT_CONFIGS:
        raise InputError(
            f"{path}: this is {_NOT_CONFIGS[suffix]}. Give the .toml config as the first argument."
        )
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the config: {error.strerror}. "
            "Give the path of a .toml file; `advisor init DIR` writes one."
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a config is at most {MAX_BYTES // 10**6} MB. Is this the right file?")
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if not text.strip():
        raise InputError(f"{path}: the file is empty. `advisor init DIR` writes a config to start from.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_toml_cure(str(error), text)}") from None


def _toml_cure(error: str, text: str) -> str:
    if "\x00" in text:
        return "Save the file as UTF-8."
    if text.lstrip().startswith("```"):
        return "Remove the lines of ``` that were copied with it."
    if "Unescaped" in error or "hex value" in error:
        return "Write a Windows path in single quotes, or with forward slashes."
    if "\u201c" in text or "\u201d" in text:
        return 'Replace curly quotes with straight ones (").'
    if "twice" in error or "overwrite" in error:
        return "That table or key is given twice: rename one, or join them."
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1].partition("#")[0]
    if re.search(r"[^\S \t]", line):
        return "That line has a no-break space or the like: type its spaces again."
    if re.search(r"=\s*(?i:true|false)\s*$", line):
        return "Write true or false in lower case."
    return 'Correct that line: text goes in "quotes", and numbers take a decimal point.'


def _describe(fault: ErrorDetails, root: type[BaseModel], setters: dict[Location, str]) -> str:
    """One fault in words. The value is never quoted, since it may be a password."""
    location = [str(part) for part in fault["loc"] if part != "[key]"]
    key = ".".join(location)
    match fault["type"]:
        case "extra_forbidden":
            message = f"unknown key. {_cure_for_unknown(root, location)}"
        case "missing" if location[-1].isdecimal():
            key, message = ".".join(location[:-1]), "give two numbers: [low, high]"
        case "missing":
            message = "this key is required; add it"
        case "model_type" | "dict_type":
            message = f"this must be a table: write [{key}] on a line of its own, with its keys below"
        case "tuple_type":
            message = "give two numbers: [low, high]"
        case "too_long" if fault.get("ctx", {}).get("field_type") == "Tuple":
            message = "give two numbers, with decimal points: [20.5, 60]"
        case "float_parsing" | "float_type" if location[-1].endswith("_s"):
            message = "give a valid number of seconds, with no unit"
        case "string_too_long" if key == "data.separator":
            message = 'give one character, such as ";", or "\\t" for a tab'
        case _:
            message = fault["msg"].removeprefix("Value error, ").replace("Input should", "the value should")
    # A fault of a whole table may come from a key that only the environment gives it.
    within = [name for at, name in setters.items() if list(at[:-1]) == location and at[-1] in message]
    if variable := setters.get(tuple(location)) or ", ".join(within):
        key += f" (set by {variable})"
    return f"{key}: {ended(message)}" if key else ended(message)


def _cure_for_unknown(root: type[BaseModel], location: list[str]) -> str:
    """A key is misspelt, or else it stands under the wrong heading."""
    *table, key = location
    known = _keys_of(root, table)
    homes = [name for name in root.model_fields if _has_key(root, name, key)]
    if table and key in ("name", "version") and key in root.model_fields:
        return "It belongs at the top of the file, above every [heading]."
    if len(table) == 2 and table[0] in _TAG_TABLES and (others := [t for t in homes if t in _TAG_TABLES]):
        name, home = table[1], others[0]
        cure = f"It is for {home}: if {name} is one, head its table [{home}.{name}]. If not, delete the key"
        return cure + ("; a limit on it goes in a [constraints.NAME] table." if key == "bounds" else ".")
    if len(table) == 2 and table[0] in _TAG_TABLES and key in ("min", "max"):
        bounds = " A setpoint's own range is `bounds = [low, high]`." * (table[0] == "inputs")
        return f'A limit goes in a [constraints.NAME] table, with value = "{table[1]}".{bounds}'
    spelling = suggest(key, known)
    if not homes:
        return spelling
    headings = [
        f"[{name}.NAME]" if typing.get_origin(root.model_fields[name].annotation) is dict else f"[{name}]"
        for name in homes[:3]
    ]
    move = f"It belongs under {' or '.join(headings)}: move it there, or take any # from that heading."
    return f"{spelling} If not: {move[0].lower()}{move[1:]}" if spelling.startswith("Did") else move


def _has_key(root: type[BaseModel], table: str, key: str) -> bool:
    section = _section_in(root.model_fields[table].annotation)
    return section is not None and key in section.model_fields


def _keys_of(section: type[BaseModel], location: list[str]) -> list[str]:
    """The keys known in the table at `location`."""
    for part in location:
        if field := section.model_fields.get(part):
            section = _section_in(field.annotation) or section
    return list(section.model_fields)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
