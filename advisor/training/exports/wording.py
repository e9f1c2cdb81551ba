"""An export's summary, as `advisor inspect` prints it."""

from collections.abc import Iterator

from advisor.training.exports.questions import as_toml
from advisor.training.exports.summary import Summary

_LAYOUTS = {
    "wide": "a column for each tag",
    "pairs": "blocks of times and values side by side",
    "long": "a row for each sample",
    "single": "one tag, named by the file or sheet",
}
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_LISTED = 8


def lines_above(summary: Summary) -> Iterator[str]:
    files = summary["files"]
    for file in files[:_LISTED]:
        yield from map(printable, _about_file(file))
    if len(files) > _LISTED:
        yield f"... and {len(files) - _LISTED:,} more, which --json lists."
    rows = f"{summary['rows']:,} rows"
    if summary["interval_s"] is None:
        yield f"{rows}, with no times." if summary["start"] is None else f"{rows}, at {summary['start']}."
        return
    yield f"{rows} from {summary['start']} to {summary['end']}, one every {duration(summary['interval_s'])}."
    gaps = summary["gaps"]
    yield f"Gaps: {gaps['count']:,}, of {duration(gaps['total_s'])} in all." if gaps["count"] else "No gaps."
    for gap in gaps["longest"][:3]:
        yield f"  {duration(gap['length_s'])} from {gap['start']}"


def tag_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """Its heading and rows, less the columns that say nothing."""
    tags = summary["tags"]
    has_rates = len({tag["interval_s"] for tag in tags}) > 1
    columns = {
        "tag": [tag["name"] for tag in tags],
        "column": [tag["column"] * (tag["column"] != tag["name"]) for tag in tags],
        "unit": [tag["unit"] for tag in tags],
        "every": [duration(tag["interval_s"]) if has_rates and tag["interval_s"] else "" for tag in tags],
        **{
            key: ["" if tag[key] is None else f"{tag[key]:.6g}" for tag in tags]
            for key in ("min", "median", "max")
        },
        "missing": [f"{tag['missing']:,}" for tag in tags],
        "looks like": list(map(_looks_like, tags)),
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    return list(shown), [list(row) for row in zip(*shown.values(), strict=True)]


def lines_below(summary: Summary) -> Iterator[str]:
    return map(printable, _findings(summary))


def _findings(summary: Summary) -> Iterator[str]:
    for tag in summary["tags"]:
        kinds = [f"{count:,} x {text!r}" for text, count in tag["missing_values"].items()]
        kinds += [f"{tag['rows_not_held']:,} rows with no recent sample"] * bool(tag["rows_not_held"])
        if kinds:
            yield f"no value for {tag['name']}: {', '.join(kinds)}"
    yield from _about_settling(summary)
    for note in summary["notes"]:
        yield f"note: {note}"
    for assumption in summary["assumed"]:
        yield f"question: {assumption['question']}"
        yield f"  Assumed here: {assumption['key']} = {as_toml(assumption['value'])}"
    if "dropped" not in summary:
        yield "Next, draft a config: advisor init DIR --from DATA"
        return
    yield (
        "Rows that training would drop, and the key that changes it:"
        if summary["dropped"]
        else "No row is dropped."
    )
    for rule in summary["dropped"]:
        yield f"{rule['rows']:>9,}  {rule['why']} ({rule['key']})"
    if summary["cannot_train"]:
        yield f"warning: {summary['cannot_train']}"
    else:
        yield f"{summary['rows_usable']:,} rows are usable, and training needs {summary['rows_needed']}."


def _about_settling(summary: Summary) -> Iterator[str]:
    if (settling := summary["settling"]) is None:
        if summary["interval_s"]:
            yield "The data does not show how long the plant takes to settle after a setpoint's step."
        return
    is_seen = settling["seconds"] > summary["interval_s"]
    yield settling_in_words(summary) + f" That suits window_s = {settling['window_s']:g}." * is_seen
    if settling["warning"]:
        yield f"warning: {settling['warning']}"


def settling_in_words(summary: Summary) -> str:
    def rough(seconds: float) -> str:
        figure, unit = duration(seconds).split()
        return f"{float(f'{float(figure):.2g}'):g} {unit}"

    seconds, by_output = summary["settling"]["seconds"], summary["settling"]["by_output"]
    if seconds <= summary["interval_s"]:
        return f"The plant settles within one row, of {duration(summary['interval_s'])}."
    slowest = max(by_output, key=by_output.get)
    others = f" ({slowest[:60]} in {rough(by_output[slowest])})" * (by_output[slowest] > 2 * seconds)
    return f"The plant settles in about {rough(seconds)}{others}, or more if upsets hide a slow response."


def _about_file(file: Summary) -> Iterator[str]:
    form = [file["packing"], (file["encoding"] and f"{file['encoding']} text") or file["kind"]]
    if separator := file["separator"]:
        form.append(f"split at {_SEPARATORS.get(separator, separator)}")
    sheet = f", sheet {file['sheet']}" if file["sheet"] else ""
    yield f"{file['file']}{sheet}: {', '.join(filter(None, form))}; {file['rows']:,} rows"
    header = f"header in row {file['header_row']}" if file["header_row"] else "no header"
    yield f"  layout: {file['layout']} ({_LAYOUTS[file['layout']]}), {header}"
    for title, key in (("times", "time_columns"), ("quality", "quality_columns"), ("not read", "not_read")):
        if names := file[key]:
            more = f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)
            yield f"  {title}: {', '.join(name[:60] for name in names[:_LISTED])}{more}"


def _looks_like(tag: Summary) -> str:
    if tag["states"]:
        states = [state[:20] for state in tag["states"]]
        return f"text: {', '.join(states[:4])}{', ...' * (len(states) > 4)}"
    if tag["role"] == "load":
        return "a measured input"
    if tag["like_setpoint"] and tag["role"] == "setpoint":
        return f"a setpoint: {tag['like_setpoint']}"
    if tag["min"] is not None and tag["min"] == tag["max"]:
        return "a constant"
    if tag["role"] == "output" and tag["like_analyser"]:
        return "an analyser's or a laboratory's result"
    return "a flag" if tag["is_flag"] else ""


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size or seconds == size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"


def printable(line: str) -> str:
    """An export's text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
