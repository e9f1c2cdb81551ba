"""`advisor history` against asyncua's history service, made to behave as various servers do."""

import csv
import dataclasses
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from advisor.cli.history.period import period_of
from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.text_codes import is_word
from advisor.opcua.client import download, history
from advisor.training.exports.reader import read_history
from tests.support.commands import advisor
from tests.support.plant_server import BOILER_TAGS, HIGH_LIMIT, PlantServer, node
from tests.support.plants import BOILER, write_boiler

START = datetime(2026, 1, 1, tzinfo=UTC)
PERIOD = "--from", "2026-01-01T00:00Z", "--to", "2026-01-03T00:00Z"
LOADS = {minute: 30 + minute / 8 for minute in (*range(40), *range(2000, 2010))}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(download, "RETRY_PAUSES_S", (0, 0))
    monkeypatch.setattr(history, "_SHORTEST_REST_S", 0)


def store(plant, tag, by_minute, statuses=()):
    values = [
        ua.DataValue(
            ua.Variant(value),
            ua.StatusCode(dict(statuses).get(minute, 0)),
            SourceTimestamp=START + timedelta(minutes=minute),
        )
        for minute, value in by_minute.items()
    ]
    plant.server.iserver.history_manager.storage._datachanges[ua.NodeId(tag, plant.index)] = values


def behave(plant, habit):
    """`habit(details, item, answer)` stands in for the server's `answer(details, item)`."""
    manager = plant.server.iserver.history_manager
    answer = manager._read_history
    manager._read_history = lambda details, item: habit(details, item, answer)


async def export(folder, plant, text=BOILER):
    config = write_boiler(folder, text.replace("opc.tcp://127.0.0.1:4840", plant.endpoint))
    status, output = await advisor("history", config, *PERIOD, "--out", folder / "out.csv")
    assert not list(folder.glob(".out*"))
    return status, output


def column(folder, name):
    return [row[name] for row in csv.DictReader((folder / "out.csv").read_text().splitlines())]


def refusal(name):
    return ua.HistoryReadResult(ua.StatusCode(getattr(ua.StatusCodes, name)))


async def cuts_short_in_silence(details, item, answer):
    return await answer(dataclasses.replace(details, NumValuesPerNode=7), item)


async def begins_with_an_empty_page(details, item, answer):
    if item.ContinuationPoint is None:
        return ua.HistoryReadResult(ContinuationPoint=b"wait")
    return await answer(details, ua.HistoryReadValueId(item.NodeId))


async def forgets_its_place(details, item, answer):
    if item.ContinuationPoint:
        return refusal("BadContinuationPointInvalid")
    result = await cuts_short_in_silence(details, item, answer)
    return dataclasses.replace(result, ContinuationPoint=b"more" if result.HistoryData.DataValues else None)


async def refuses_much_at_once(details, item, answer):
    if details.NumValuesPerNode > 300:
        raise ServiceError(ua.StatusCodes.BadResponseTooLarge)
    is_long = details.EndTime - details.StartTime > timedelta(hours=4)
    return refusal("BadTooManyOperations") if is_long else await answer(details, item)


async def calls_no_data_bad(details, item, answer):
    result = await answer(details, item)
    return result if result.HistoryData.DataValues else refusal("BadNoData")


@pytest.mark.parametrize(
    "habit",
    [
        None,
        cuts_short_in_silence,
        begins_with_an_empty_page,
        forgets_its_place,
        refuses_much_at_once,
        calls_no_data_bad,
    ],
)
async def test_every_value_arrives_once_whatever_the_servers_habit(tmp_path, plant, habit):
    store(plant, "FT101.PV", LOADS)
    if habit:
        behave(plant, habit)
    else:
        plant.server.iserver.history_manager.storage.max_history_data_response_size = 9
    status, output = await export(tmp_path, plant)
    assert status == 0 and "load: 50 values" in output and "it lacks air, damper, fuel, nox" in output
    assert list(map(float, column(tmp_path, "load"))) == list(LOADS.values())


async def test_a_lost_connection_is_made_again_and_the_reading_goes_on(tmp_path, plant):
    async def hangs_up_now_and_then(details, item, answer):
        asked.append(details)
        if len(asked) % 3 == 0 and len(asked) < 12:
            plant.server.bserver.clients[-1].transport.abort()
        return await cuts_short_in_silence(details, item, answer)

    asked = []
    store(plant, "FT101.PV", LOADS)
    behave(plant, hangs_up_now_and_then)
    assert (await export(tmp_path, plant))[0] == 0
    assert list(map(float, column(tmp_path, "load"))) == list(LOADS.values())
    assert plant.sessions_made == 4


async def test_the_server_rests_as_long_as_it_worked_and_progress_is_shown(tmp_path, plant, monkeypatch):
    async def slow(details, item, answer):
        began = time.monotonic()
        time.sleep(0.02)
        spells.append((began, time.monotonic()))
        return await answer(details, item)

    spells = []
    monkeypatch.setattr("advisor.cli.history.sources._PROGRESS_S", 0)
    store(plant, "FT101.PV", LOADS)
    behave(plant, slow)
    assert "100 % done" in (await export(tmp_path, plant))[1]
    begins, ends = np.array(spells).T
    assert len(spells) > 5 and all(begins[1:] - ends[:-1] >= (ends - begins)[:-1])


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (refusal("BadHistoryOperationUnsupported"), "gives no history"),
        (ServiceError(ua.StatusCodes.BadServiceUnsupported), "gives no history"),
        (refusal("BadResponseTooLarge"), "gives no history"),
        (ua.HistoryReadResult(ContinuationPoint=b"more"), "empty pages without end"),
        (refusal("GoodNoData"), "no good value of these tags from 2026-01-01 00:00"),
    ],
)
async def test_with_no_history_the_cure_is_named_and_the_old_file_stays(tmp_path, plant, answer, words):
    async def always(*_):
        if isinstance(answer, Exception):
            raise answer
        return answer

    (tmp_path / "out.csv").write_text("old")
    behave(plant, always)
    status, output = await export(tmp_path, plant)
    assert status == 1 and words in output and "--own" in output
    assert (tmp_path / "out.csv").read_text() == "old"


@pytest.mark.parametrize(
    "dialect",
    [
        "",
        'decimal = ","\nencoding = "utf-16"\ntime_column = "Zeit"\ndate_order = "dmy"\nwhere = {Unit = "B1"}',
    ],
)
async def test_the_export_reads_back_as_the_daemon_would_have_seen_it(tmp_path, dialect):
    text = BOILER.replace("nominal = 40", 'nominal = 40\nscale = 2\noffset = -100\ncolumn = "=FT 101"')
    text = text.replace("nominal = 44", "nominal = 44\nlocked = \"mode != 'AUTO'\"")
    text += f'\n[signals.mode]\nnode = "{node("mode")}"\n[data]\n{dialect}'
    async with PlantServer(BOILER_TAGS | {"mode": ua.Variant("")}) as plant:
        statuses = {1: ua.StatusCodes.BadSensorFailure, 2: ua.StatusCodes.Uncertain, 3: HIGH_LIMIT}
        store(plant, "FT101.PV", dict.fromkeys(range(6), -70.5), statuses)
        store(plant, "FIC102.PV", {-9000: 43.0, -8000: 44.0, 4: 45.0})
        store(plant, "mode", {-1: "Auto", 2: "=MAN"})
        assert (
            "3 are bad and left blank (the first: BadSensorFailure)"
            in (await export(tmp_path, plant, text))[1]
        )
    config = load_config(tmp_path / "boiler.toml")
    read = read_history(
        [tmp_path / "out.csv"], {name: config.tags[name] for name in ("load", "air", "mode")}, config.data
    )
    np.testing.assert_equal(read.columns(["load"])[:, 0], [-241, np.nan, np.nan, np.nan, -241, -241])
    assert read.columns(["air"])[:, 0].tolist() == [44] * 4 + [45] * 2
    assert is_word(read.columns(["mode"])[:, 0], "AUTO").tolist() == [True] * 2 + [False] * 4
    assert read.times[0] == START.timestamp()


async def test_a_second_server_is_read_and_when_down_costs_only_its_own_tags(tmp_path, plant):
    async with PlantServer({"AT1": 70.0}) as lims:
        text = BOILER.replace("[outputs.nox]", f'[outputs.nox]\nnode = "{node("AT1")}"\nserver = "lims"')
        text += f'\n[servers.lims]\nendpoint = "{lims.endpoint}"\nsecurity = "none"'
        store(plant, "FT101.PV", dict.fromkeys(range(4), 40.0))
        store(lims, "AT1", {0: 70.0, 2: 71.0})
        assert (await export(tmp_path, plant, text))[0] == 0
    assert column(tmp_path, "nox") == ["70", "70", "71", "71"]
    status, output = await export(tmp_path, plant, text)
    assert status == 1 and f"{lims.endpoint} refused" in output and "4 rows of 1 tags" in output


def test_times_are_dates_or_ages_and_others_are_refused():
    start, end = period_of("2026-07-01", "2026-07-01T12:00Z", "Europe/Berlin")
    assert end - start == timedelta(hours=14)
    start, end = period_of("30d", "now", None)
    assert end - start == timedelta(days=30)
    for wrong in ("01/02/2026", "9" * 30 + "d", "0001-01-01", "", "now"):
        with pytest.raises(InputError, match="--from"):
            period_of(wrong, "now", None)
