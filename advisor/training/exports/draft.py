"""A first config from an export's summary, with TO DO at each thing that only the engineer can say."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator

from advisor.training.exports.questions import as_toml
from advisor.training.exports.summary import Summary
from advisor.training.exports.survey import Assumption
from advisor.training.exports.wording import settling_in_words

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
_SETPOINTS = """
# TO DO: for each setpoint to advise on, take the # from its `bounds` and `max_move`. Those figures come from
# the data: correct them to what is safe. For any other, delete any `entered`, and it is only measured.

[inputs]
"""
_LOADS = """
# These are taken for what drives the plant and nobody sets, such as demand and weather.
"""
_OUTPUTS = """
# TO DO: these are taken for results. If one drives the plant instead, change `outputs` to `inputs` in its
# heading, and give it a `nominal`, its usual value. If it is a setpoint, give it `bounds = [low, high]` too.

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
{window}
# running = {running}  # false while the plant is shut down

[schedule]
interval_s = {interval_s:g}  # between cycles of advice
"""
_RESERVED = {"and", "or", "not", "min", "max", "abs", "sqrt", "exp", "log"}


def draft_config(name: str, summary: Summary, assumed: list[Assumption], encoding: str | None = None) -> str:
    tags: list[Summary] = [tag for tag in summary["tags"] if tag["samples"] > tag["missing"]]
    keys, settling = _keys(tags), summary["settling"] or {}
    # What operators entered is a better guide to bounds than a measurement, which has noise and trips.
    ranges = {
        tag["name"]: {"low": tag["low"], "high": tag["high"]} for tag in tags if tag["median"] is not None
    }
    tags = [tag | ranges.get(tag["entered"], {}) for tag in tags]
    setpoints, loads, outputs, signals = (
        [tag for tag in tags if tag["role"] == role] for role in ("setpoint", "load", "output", "signal")
    )
    text = _OPENING.format(name=as_toml(name))
    if assumed or encoding:
        given = f"encoding = {as_toml(encoding)}\n" if encoding else ""
        text += f"\n[data]\n{given}" + "".join(map(_question, _merged(assumed)))
    for opening, members in (
        (_SETPOINTS, setpoints),
        (_LOADS * bool(loads), loads),
        (_OUTPUTS, outputs),
        (_SIGNALS * bool(signals), signals),
    ):
        tables = (_table(tag, keys, tag["name"] in settling.get("unmoved", ())) for tag in members)
        text += opening + "".join("\n" + "\n".join(lines) + "\n" for lines in tables)
    example = outputs[-1] if outputs else None
    return text + _GOALS.format(
        output=keys[example["name"]] if example else "fuel",
        high=_figure(example["high"]) if example else 100,
        window=_window(summary),
        running=as_toml(_running(signals, [*loads, *setpoints], keys)),
        interval_s=settling.get("interval_s", 60),
    )


def _window(summary: Summary) -> str:
    settling = summary["settling"]
    if settling is None or settling["seconds"] <= summary["interval_s"]:
        return (
            "window_s = 600  # TO DO: the time that the plant takes to settle, which the data does not show"
        )
    return f"{_comment(settling_in_words(summary))}window_s = {settling['window_s']:g}"


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 104))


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
    question = _comment(f"TO DO: {assumption.question} The figures below assume the next line.")
    return f"{question}# {assumption.key} = {as_toml(assumption.value)}\n"


def _table(tag: Summary, keys: dict[str, str], is_unmoved: bool) -> Iterator[str]:
    role, key = tag["role"], keys[tag["name"]]
    table = {"output": "outputs", "signal": "signals"}.get(role, "inputs")
    hint = f"  # like a setpoint: {as_toml(tag['like_setpoint'])[1:-1]}" if role == "setpoint" else ""
    yield f"[{table}.{key}]{hint}"
    if not tag["column"].isascii() and not tag["description"] and re.fullmatch(r"tag[\d_]*", key):
        yield f"label = {as_toml(tag['column'][:200])}"  # the key has lost its letters
    for part in ("column", "description", "unit"):
        if tag[part]:
            yield f"{part} = {as_toml(tag[part])}"
    if tag["states"]:
        yield f"# It holds {', '.join(as_toml(state[:40]) for state in list(tag['states'])[:8])}."
    elif role == "setpoint" and tag["low"] < tag["high"]:
        yield f"nominal = {_figure(tag['median'])}"
        if tag["entered"] in keys:
            yield f"entered = {as_toml(keys[tag['entered']])}"
        yield f"# bounds = [{_figure(tag['low'])}, {_figure(tag['high'])}]"
        yield f"# max_move = {_rough((tag['high'] - tag['low']) / 10)}"
    elif tag["median"] is not None:
        usual = f", and is usually {_figure(tag['median'])}" * (role == "output")
        doubt = " No setpoint moves it clearly: is it an input?" * is_unmoved
        yield f"# It runs from {_figure(tag['min'])} to {_figure(tag['max'])}{usual}.{doubt}"
        if table == "inputs":
            yield f"nominal = {_figure(tag['median'])}"
        if role == "output" and tag["like_analyser"]:
            yield "analyser = true  # it keeps each value until its next result"


def _rough(value: float) -> str:
    return _figure(float(f"{value:.1g}"))


def _figure(value: float) -> str:
    return f"{value:.6g}"


def _running(signals: list[Summary], inputs: list[Summary], keys: dict[str, str]) -> str:
    for tag in signals:
        key = keys[tag["name"]]
        if tag["states"] and (word := next(iter(tag["states"]))).isalnum() and "mode" not in key:
            return f"{key} == '{word}'"
        if "run" in key:
            return f"{key} == 1"
    return f"{keys[inputs[0]['name']]} > {_rough(inputs[0]['median'] / 2)}" if inputs else "load > 10"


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
