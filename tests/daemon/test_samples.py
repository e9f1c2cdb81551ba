"""What the daemon records of its tags, and `advisor history --own`."""

import csv
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from advisor.advice import Choices, Reading, SampleWindow, State
from advisor.advice.laboratory import LabResult
from advisor.daemon import samples
from advisor.daemon.schema import lab_statement
from tests.support.commands import advisor
from tests.support.opcua import boiler_config
from tests.support.plants import BOILER

START = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def record(store, config, seconds, readings_at):
    """As the daemon would: a sample every 10 s, and a cycle every minute."""
    window, log = SampleWindow(config), samples.SampleLog()
    for second in seconds:
        window.add(second, {name: Reading.of(value) for name, value in readings_at(second).items()})
        if second % 60 == 0:
            log.add(config, window.snapshot(second, START + second), second)
    store.write(log.take(), State(), Choices(), 0)


async def export(config, start="2025-12-31"):
    out = config.with_name("own.csv")
    status, output = await advisor("history", config, "--own", "--from", start, "--out", out)
    assert status == 0, output
    return list(csv.DictReader(out.read_text().splitlines()))


async def test_a_running_daemons_readings_are_exported(site):
    async with site.running():
        await site.next_cycles(3)
        rows = await export(site.path, "1h")
    assert len(rows) >= 3 and list(rows[0]) == ["Timestamp", "load", "air", "damper", "fuel"]
    assert {row["load"] for row in rows} == {"40"}


async def test_twenty_rows_a_window_are_kept_unscaled_with_states_and_lab_results(tmp_path, store):
    text = BOILER.replace("[outputs.nox]", "[outputs.nox]\nlab = true").replace(
        "window_s = 0", "window_s = 600"
    )
    text = text.replace("nominal = 44", "nominal = 44\nscale = 2\nlocked = \"mode != 'AUTO'\"")
    config = boiler_config(tmp_path, text + '\n[signals.mode]\nnode = "ns=2;s=M"')

    def readings_at(second):
        return {"load": None if second == 30 else second, "air": 44, "mode": "auto" if second < 60 else "MAN"}

    record(store, config, range(0, 610, 10), readings_at)
    results = [
        LabResult(output="nox", value=value, sampled_at=START + at) for at, value in ((62, 70), (90, None))
    ]
    store.write(list(map(lab_statement, results)), State(), Choices(), 0)
    rows = await export(config.file)
    assert [row["load"] for row in rows] == ["0", "", *map(str, range(60, 601, 30))]
    assert {row["air"] for row in rows} == {"22"}
    assert [row["mode"] for row in rows[:3]] == ["AUTO", "AUTO", "other state 1"]
    assert [row["nox"] for row in rows[:4]] == ["", "", "70", ""]


def test_the_record_is_bounded_and_outlives_a_change_of_tags(tmp_path, store, monkeypatch):
    monkeypatch.setattr(samples, "MOST_BYTES", 100_000)
    monkeypatch.setattr(samples, "_PAGE_ROWS", 7)
    config, sizes = boiler_config(tmp_path), []
    for day in range(3):
        record(store, config, range(day * 120_000, (day + 1) * 120_000, 60), lambda second: {"load": second})
        sizes.append(store.path.stat().st_size)
    assert sizes[2] < sizes[0] + 20_000
    wider = boiler_config(tmp_path, BOILER.replace("[inputs.load]", "[inputs.wind]\n[inputs.load]"))
    record(store, wider, [360_000], lambda second: {"load": second, "wind": 3})
    period = (datetime.fromtimestamp(START + second, UTC) for second in (0, 400_000))
    times, values = samples.recorded(store.path, ["load", "wind"], *period)
    assert 1000 < len(times) < 1300 and np.array_equal(values[:, 0], times - START)
    np.testing.assert_equal(values[-2:, 1], [np.nan, 3])


async def test_with_nothing_recorded_the_message_says_where_it_looked(tmp_path):
    config = boiler_config(tmp_path)
    arguments = "history", config.file, "--own", "--from", "9d", "--out", tmp_path / "own.csv"
    assert "It is made by `advisor run`" in (await advisor(*arguments))[1]
    config.state.dir.mkdir()
    shutil.copy(Path(__file__).parent / "data" / "format-1.sqlite", config.state.dir / "advisor.sqlite")
    assert "has no readings from" in (await advisor(*arguments))[1]
    assert not (tmp_path / "own.csv").exists()
