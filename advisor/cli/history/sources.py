"""The two places that history comes from, each brought to one table."""

import asyncio
import time

import numpy as np
import typer

from advisor.cli.history.export import Table
from advisor.cli.history.period import Period
from advisor.config import Config
from advisor.daemon.samples import lab_results, recorded
from advisor.daemon.store import FILE_NAME
from advisor.errors import AdvisorError
from advisor.model.text_codes import is_text, is_word
from advisor.opcua.client.cautions import cautions
from advisor.opcua.client.download import Download, TagRecord
from advisor.opcua.client.faults import PlantUnreachable
from advisor.training.exports.align import Trend, common_times, held_samples

_PROGRESS_S = 5.0


def from_daemon(config: Config, period: Period) -> Table:
    database, names = config.state.dir / FILE_NAME, list(config.tags)
    if not database.exists():
        raise AdvisorError(f"There is no {database}. It is made by `advisor run`; check state.dir.")
    times, values = recorded(database, names, *period)
    columns = {
        name: column for name, column in zip(names, values.T, strict=True) if not np.isnan(column).all()
    }
    if not columns:
        raise AdvisorError(f"{database} has no readings {_in_words(period)}. Check --from and --to.")
    words = {}
    # Text is recorded as its code, which gives back only the words that conditions name.
    for number, code in enumerate(np.unique(values[is_text(values)]).tolist(), start=1):
        named = (
            word for tag in config.tags.values() for word in sorted(tag.use.words) if is_word(code, word)
        )
        words[code] = next(named, f"other state {number}")
    return Table(times, columns, words)


def from_servers(config: Config, period: Period) -> Table:
    config.connected_plant()
    step_s = config.data.sample_s or config.steady_state.sample_period or config.schedule.interval_s
    records: dict[str, TagRecord] = {}
    outages = []
    for view in [view for view in config.by_server().values() if view.nodes]:
        for caution in cautions(view):
            _say(f"warning: {caution}")
        _say(f"Reading {len(view.nodes)} tags from {view.connected_plant().endpoint}, {_in_words(period)}")
        download = Download(view, period, step_s, _Progress())
        try:
            asyncio.run(download.run())
        except PlantUnreachable as fault:
            outages.append(str(fault))
            continue
        records |= download.records
        for name, record in download.records.items():
            _say(f"  {name}: {_outcome(record)}")
    found = {name: records[name] for name in config.tags if name in records and _has_values(records[name])}
    if not found:
        raise AdvisorError("\n".join(outages) or _why_nothing(list(records.values()), period))
    # A measurement that was not stored was not seen, but a setpoint or a mode stays as it was set.
    trends = {
        name: Trend(
            np.array(each.times), np.array(each.values), on_change=not config.tags[name].use.is_measured
        )
        for name, each in found.items()
    }
    times, spacing_s = common_times(list(trends.values()), config.data)
    columns = {}
    for name, trend in trends.items():
        held = held_samples(trend, times, spacing_s, None if trend.on_change else config.data.max_hold_s)
        columns[name] = np.where(held >= 0, trend.values[held], np.nan)
    words = {code: word for record in found.values() for code, word in record.words.items()}
    return Table(times, columns, words, outages)


def add_lab_results(table: Table, config: Config) -> None:
    """Those that people entered, each in the row nearest to its sample, and in no other."""
    database = config.state.dir / FILE_NAME
    spacing_s = float(np.median(np.diff(table.times))) if len(table.times) > 1 else 0.0
    for name, tag in config.outputs.items():
        column = np.full(len(table.times), np.nan)
        for sampled_at, value in lab_results(database, name) if tag.lab and database.exists() else ():
            row = np.argmin(np.abs(table.times - sampled_at))
            if abs(table.times[row] - sampled_at) <= spacing_s:
                column[row] = (value - tag.offset) / tag.scale
        if not np.isnan(column).all():
            table.columns[name] = column


class _Progress:
    def __init__(self) -> None:
        self._shown_at = time.monotonic()

    def __call__(self, tag: str, share: float) -> None:
        if time.monotonic() - self._shown_at >= _PROGRESS_S:
            self._shown_at = time.monotonic()
            _say(f"  {100 * share:.0f} % done, reading {tag}")


def _has_values(record: TagRecord) -> bool:
    return record.read > record.bad


def _outcome(record: TagRecord) -> str:
    if record.fault:
        return f"no history ({record.fault})"
    bad = f", of which {record.bad:,} are bad and left blank (the first: {record.why_bad})"
    return f"{record.read:,} values{bad if record.bad else ''}"


def _why_nothing(records: list[TagRecord], period: Period) -> str:
    cure = "turn on history for them there, use the historian's own export, or try --own."
    if all(record.fault for record in records):
        return f"The server gives no history of these tags. Check this login's rights, {cure}"
    return f"The server has no good value of these tags {_in_words(period)}. Check the period, {cure}"


def _in_words(period: Period) -> str:
    return f"from {period[0]:%Y-%m-%d %H:%M} to {period[1]:%Y-%m-%d %H:%M} UTC"


def _say(text: str) -> None:
    typer.echo(text, err=True)
