"""What training and replay show in a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from advisor.advice.wording import amount, duration

_FIRST_WORD_S, _BETWEEN_WORDS_S = 10, 60
_WIDTH_OF_NAMES, _WIDTH_OF_GAIN = 20, 20


def plain_console(*, stderr: bool = False) -> Console:
    """Prints users' text as it is."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and in a log a line for each quarter or minute."""
    console = plain_console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(title, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    shown, began = -1, time.monotonic()
    next_word = began + _FIRST_WORD_S

    def show(share: float) -> None:
        nonlocal shown, next_word
        now = time.monotonic()
        if int(4 * share) > shown or now > next_word:
            left_min = (now - began) * (1 - share) / share / 60 if now > next_word and share > 0.1 else 0
            console.print(
                f"{title}: {100 * share:.0f} %{f', about {left_min:.0f} min left' * (left_min > 1)}"
            )
            shown, next_word = int(4 * share), now + _BETWEEN_WORDS_S if now > next_word else next_word

    yield show


def print_replay(summary: dict[str, Any]) -> None:
    console = plain_console()
    if summary["verdict"]:
        console.print(summary["verdict"]["message"], style="bold")
    console.print(f"Replayed {summary['cycles']:,} cycles. Share of the time:")
    for status, share in summary["time_share"].items():
        console.print(f"  {status:<28}{share:>7.1%}")
        for purpose, part in summary["move_by_purpose"].items() if status == "move" else ():
            console.print(f"    {purpose:<26}{part:>7.1%}")
    for code, share in summary["withheld_by_cause"].items():
        console.print(f"    {code:<26}{share:>7.1%}")
    if summary["predicted_gain"]:
        console.print(
            "Mean change on offer while advice stood (predicted, not measured; a test counts as none):"
        )
    for name, gain in summary["predicted_gain"].items():
        console.print(
            f"  {name}: {gain['change']:+.4g} {gain['unit']} ({gain['goal']}, from {gain['current']:.5g})"
        )
    for note in summary["notes"]:
        console.print(f"note: {note}")


def print_training(summary: dict[str, Any]) -> None:
    console = plain_console()
    console.print(summary["verdict"]["message"], style="bold")
    _print_gains(console, summary)
    for warning in summary["warnings"]:
        console.print(f"warning: {warning['message']}", style="yellow")
    if summary["step_tests"]:
        console.print(f"\nTo settle the unknown gains: {summary['step_test_method']}")
    for test in summary["step_tests"]:
        console.print(f"  {test['message']}")
    _print_fit(console, summary)


def _print_gains(console: Console, summary: dict[str, Any]) -> None:
    console.print("\nGains, as each output's change for one unit of a setpoint. Known, unless marked:")
    setpoints = list(summary["setpoints"])
    per_table = max(1, (console.width - _WIDTH_OF_NAMES) // _WIDTH_OF_GAIN)
    for first in range(0, len(setpoints), per_table):
        shown, table = setpoints[first : first + per_table], Table(box=None)
        table.add_column("", no_wrap=True)
        for name in shown:
            unit = summary["setpoints"][name]["unit"]
            table.add_column(name + f"\nper {unit}" * bool(unit), justify="right", overflow="fold")
        for name in summary["outputs_used"]:
            output = summary["outputs"][name]
            cells = (_gain_text(**output["gains"][setpoint]) for setpoint in shown)
            table.add_row(name + f", {output['unit']}" * bool(output["unit"]), *cells)
        console.print(table, "")


def _gain_text(value: float, error: float, verdict: str) -> str:
    if verdict == "unknown":
        return verdict
    size = "about 0" if abs(value) <= error else amount(value, digits=3)
    return size if verdict == "known" else f"doubtful {size}"


def _print_fit(console: Console, summary: dict[str, Any]) -> None:
    console.print(f"\nRead {summary['rows_read']:,} rows and used {summary['rows_used']:,}.")
    for cause, count in summary["rows_dropped"].items():
        if count:
            console.print(f"  dropped as {cause.replace('_', ' ')}: {count:,}")
        for rule in summary["rows_dropped_by_rule"]:
            if rule["cause"] == cause:
                console.print(f"    {rule['rows']:,} as {rule['why']} ({rule['key']})")
    for name, found in summary["missing_values"].items():
        console.print(f"  no value for {name}: {', '.join(f'{n:,} x {text!r}' for text, n in found.items())}")
    console.print(f"\nOn the last {summary['rows_held_out']:,} rows, as predicted from those before:")
    table = Table("output", "shipped", box=None)
    for heading in ("R2", "RMSE", "linear R2", "linear RMSE"):
        table.add_column(heading, justify="right")
    table.add_column("unit")
    table.add_column("lag", justify="right")
    for name, output in summary["outputs"].items():
        figures = [
            text for s in (output, output["linear"]) for text in (f"{s['r2']:.4f}", f"{s['rmse']:.4g}")
        ]
        lag = duration(output["lag"]["time_constant_s"]) if output["lag"] else ""
        table.add_row(name, output["model"], *figures, output["unit"], lag)
    console.width = max(console.width, 160)
    console.print(table)
    console.print(f"{summary['held_out_in_envelope']:.1%} of them lie inside the training envelope.\n")
    for note in summary["notes"]:
        console.print(f"note: {note}")
