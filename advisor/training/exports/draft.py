"""A first config from an export's summary, with TO DO at each thing that only the engineer can say."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator

from advisor.training.exports.questions import as_toml
from advisor.training.exports.summary import Summary
from advisor.training.exports.survey import Assumption

_OPENING = """\
# Drafted by `advisor init --from`. Work through each TO DO, and delete the tags that you do not need.
# Then see which rows the config would use: advisor inspect EXPORT --config plant.toml

name = {name}  # goes into the address of every published node

[model]
path = "plant.onnx"  # `advisor train` writes it

# To run on the plant, give each tag its `node` (`advisor browse` lists them), and:
# [plant]
# endpoint = "opc.tcp://HOST:4840"
"""
_INPUTS = """
# TO DO: mark the setpoints to advise on, by taking the # from their `bounds` and `max_move`.
# Those figures come from the data: correct them to what is safe. An input with no bounds is only measured.

[inputs]
"""
_OUTPUTS = """
# TO DO: these are taken for results. Change `outputs` to `inputs` for each one that drives the plant:
# a setpoint, the load, the weather. Give an input that you moved there its `nominal`, too.

[outputs]
"""
_SIGNALS = """
# Signals are read for conditions, such as `running` below, or an input's `locked`.
"""
_GOALS = """
# TO DO: say what to make better, as arithmetic over the names above. One objective is enough.

[objectives]
# [objectives.less_{output}]
# minimize = "{output}"

# TO DO: give the limits to keep, each with `min`, `max` or both.

# [constraints.{output}_limit]
# value = "{output}"
# max = {high}

[steady_state]
window_s = 600  # TO DO: the time that the plant takes to settle
# running = {running}  # false while the plant is shut down
"""
_RESERVED = {"and", "or", "not", "min", "max", "abs", "sqrt", "exp", "log"}


def draft_config(name: str, summary: Summary, assumed: list[Assumption]) -> str:
    tags: list[Summary] = [tag for tag in summary["tags"] if tag["samples"] > tag["missing"]]
    keys = _keys(tags)
    entered = {tag["entered"] for tag in tags}
    signals = [tag for tag in tags if tag["name"] in entered or _is_state(tag)]
    inputs = [tag for tag in tags if tag["like_setpoint"] and tag not in signals]
    outputs = [tag for tag in tags if tag not in inputs and tag not in signals]
    text = _OPENING.format(name=as_toml(name))
    if assumed:
        text += "\n[data]\n" + "".join(map(_question, _merged(assumed)))
    for table, opening, members in (
        ("inputs", _INPUTS, inputs),
        ("outputs", _OUTPUTS, outputs),
        ("signals", _SIGNALS * bool(signals), signals),
    ):
        text += opening + "".join("\n" + "\n".join(_table(table, tag, keys)) + "\n" for tag in members)
    example = outputs[-1] if outputs else None
    return text + _GOALS.format(
        output=keys[example["name"]] if example else "fuel",
        high=_figure(example["high"]) if example else 100,
        running=as_toml(_running(signals, keys)),
    )


def _is_state(tag: Summary) -> bool:
    return bool(tag["states"]) or tag["median"] is None or tag["is_flag"]


def _merged(assumed: list[Assumption]) -> list[Assumption]:
    """One for each key, since a file may give `where` only once."""
    by_key: dict[str, Assumption] = {}
    for new in assumed:
        old = by_key.get(new.key)
        by_key[new.key] = (
            Assumption(new.key, old.value | new.value, f"{old.question} {new.question}") if old else new
        )
    return list(by_key.values())


def _question(assumption: Assumption) -> str:
    question = "".join(letter if letter.isprintable() else " " for letter in assumption.question)
    lines = textwrap.wrap(f"TO DO: {question} The figures below assume the next line.", 104)
    return "".join(f"# {line}\n" for line in [*lines, f"{assumption.key} = {as_toml(assumption.value)}"])


def _table(table: str, tag: Summary, keys: dict[str, str]) -> Iterator[str]:
    hint = as_toml(tag["like_setpoint"])[1:-1] if table == "inputs" else ""
    yield f"[{table}.{keys[tag['name']]}]" + f"  # like a setpoint: {hint}" * bool(hint)
    for key in ("column", "description", "unit"):
        if tag[key]:
            yield f"{key} = {as_toml(tag[key])}"
    if tag["states"]:
        yield f"# It holds {', '.join(as_toml(state[:40]) for state in list(tag['states'])[:8])}."
    elif table == "signals" or tag["low"] == tag["high"]:
        yield f"# It runs from {_figure(tag['min'])} to {_figure(tag['max'])}."
        if table == "inputs":
            yield f"nominal = {_figure(tag['median'])}"
    else:
        yield "# " * (table == "outputs") + f"nominal = {_figure(tag['median'])}"
        yield f"# bounds = [{_figure(tag['low'])}, {_figure(tag['high'])}]"
        tenth = (tag["high"] - tag["low"]) / 10
        yield f"# max_move = {float(f'{tenth:.1g}'):g}"
    if table == "inputs" and tag["entered"] in keys:
        yield f"# entered = {as_toml(keys[tag['entered']])}"


def _figure(value: float) -> str:
    return f"{value:.6g}"


def _running(signals: list[Summary], keys: dict[str, str]) -> str:
    for tag in signals:
        key = keys[tag["name"]]
        if tag["states"] and (word := next(iter(tag["states"]))).isalnum() and "mode" not in key:
            return f"{key} == '{word}'"
        if "run" in key:
            return f"{key} == 1"
    return "load > 10"


def _keys(tags: list[Summary]) -> dict[str, str]:
    """For each tag, a name that expressions can use: "FIC102.PV (t/h)" becomes fic102_pv."""
    keys: dict[str, str] = {}
    for tag in tags:
        column = re.sub(rf"\s*[(\[]{re.escape(tag['unit'])}[)\]]$", "", tag["column"]).rpartition("\\")[2]
        letters = unicodedata.normalize("NFKD", column.casefold()).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall(r"[a-z0-9]+", letters))[-48:].lstrip("_") or "tag"
        key = stem = f"tag_{stem}" if stem[0].isdigit() or stem in _RESERVED else stem
        number = 1
        while key in keys.values():
            key = f"{stem}_{(number := number + 1)}"
        keys[tag["name"]] = key
    return keys
