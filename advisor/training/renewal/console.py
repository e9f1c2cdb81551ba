"""What `advisor train --if-better` shows in a terminal."""

from typing import Any

from rich.table import Column, Table

from advisor.advice.wording import amount
from advisor.training.console import plain_console


def print_contest(summary: dict[str, Any]) -> None:
    console, comparison = plain_console(), summary["comparison"]
    if comparison["outputs"]:
        headings = ("Old error", "New error", "Old slopes", "New slopes")
        table = Table(
            "Output",
            *(Column(heading, justify="right") for heading in headings),
            caption=f"Mean errors on {comparison['rows']:,} unseen rows at rest. "
            "Slopes are multiples of those learned on line.",
        )
        for name, score in comparison["outputs"].items():
            errors = (amount(error, score["unit"], 3) for error in (score["old_error"], score["new_error"]))
            ratio = score["slope_ratio"]
            table.add_row(name, *errors, *(f"{ratio[model]:.2f}" for model in ("old", "new") if ratio))
        console.print(table)
    for note in comparison["notes"]:
        console.print(f"note: {note}")
    verdict = (
        "Accepted the new model."
        if summary["replaced"]
        else "Refused a new model, and kept the one in force."
    )
    console.print(verdict, style="bold")
    for reason in comparison["reasons"]:
        console.print(reason)
    if summary["replaced"]:
        console.print(f"Wrote it to {summary['model']}. A running daemon takes it up when reloaded.")
    if summary["kept"]:
        console.print(f"The old one is kept as {summary['kept']}")
    if summary["report"]:
        console.print(f"The new model's report is {summary['report']}")
