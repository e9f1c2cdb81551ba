import random
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice import Choices, State
from advisor.advice.records import Outcome, Response
from advisor.daemon import history
from advisor.daemon.schema import action_statement, advice_statements, response_statements
from advisor.daemon.store import Store
from advisor.errors import AdvisorError, InputError
from advisor.web.reports import LoggedAction
from tests.support.conditions import NOON, move, outcome
from tests.support.opcua import advice as boiler_advice

START = datetime(2026, 1, 5, tzinfo=UTC)
FORMAT_1 = Path(__file__).parent / "data" / "format-1.sqlite"
WEEK = 7 * 24 * 60


def fill(store, first_cycle, cycles, keep_from=0.0):
    """One cycle a minute; every third is a move."""
    advice, state = first_cycle
    statements = []
    for cycle in cycles:
        status = "stay" if cycle % 3 else "move"
        update = {"cycle": cycle, "time": START + timedelta(minutes=cycle), "status": status}
        statements += advice_statements(advice.model_copy(update=update))
    store.write(statements, state.model_copy(update={"cycle": cycles[-1]}), Choices(), keep_from)


def logged_cycles(store, before=None, only_moves=False):
    return [entry.cycle for entry in history.advice_log(store, before, only_moves)]


def execute(store, sql):
    with closing(sqlite3.connect(store.path)) as db:
        db.executescript(sql)


def set_aside(store):
    return list(store.path.parent.glob("*.damaged-*"))


def test_a_new_folder_is_empty(store):
    assert store.load() == (State(), Choices())
    assert logged_cycles(store) == history.trend(store, START, 10) == history.action_log(store, 10) == []


def test_state_choices_and_advice_come_back_as_written(store, first_cycle):
    advice, state = first_cycle
    choices = Choices(locked=frozenset({"air"}), trade_off={"efficiency": 0.25, "emissions": 0.5})
    store.write(advice_statements(advice), state, choices, 0.0)
    assert store.load() == (state, choices)
    (entry,) = history.advice_log(store, None, False)
    assert (entry.cycle, entry.time, entry.status) == (1, advice.time, "move")
    assert entry.setpoints["air"].next == advice.setpoints["air"].next


def test_an_outcome_lands_on_the_cycle_that_it_judges(store, first_cycle):
    advice, state = first_cycle
    judged = Outcome(cycle=1, followed="yes", predicted={"efficiency": 1.0}, realised={"efficiency": None})
    later = advice.model_copy(update={"cycle": 4, "outcome": judged})
    store.write(advice_statements(advice) + advice_statements(later), state, Choices(), 0.0)
    assert [(e.cycle, e.outcome) for e in history.advice_log(store, None, False)] == [(4, None), (1, judged)]


def test_actions_are_newest_first_and_stay_text(store):
    notes = ["'); DROP TABLE actions; --", 'Ölpumpe "B"\n\0']
    actions = [LoggedAction(time=START, by="ana", via="http", summary=note) for note in notes]
    store.write([action_statement(action.time, action) for action in actions], State(), Choices(), 0.0)
    assert history.action_log(store, 10) == actions[::-1]
    assert history.action_log(store, 1) == actions[1:]


def test_two_cannot_share_a_folder_until_the_first_lets_go(tmp_path):
    first = Store(tmp_path / "state")
    (tmp_path / "alias").symlink_to(tmp_path / "state")
    with pytest.raises(AdvisorError, match="Another advisor is using"):
        Store(tmp_path / "alias")
    first.close()
    Store(tmp_path / "alias").close()


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(InputError, match=r"state\.dir: cannot use .*state: it is a file"):
        Store(tmp_path / "state")


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        pytest.param(lambda whole: b"not a database" * 100, id="text"),
        pytest.param(lambda whole: random.Random(0).randbytes(len(whole)), id="noise"),
        pytest.param(lambda whole: whole[: len(whole) // 2], id="cut short"),
        pytest.param(lambda whole: whole[:50], id="cut in the header"),
        pytest.param(lambda whole: whole[:-8192] + bytes(8192), id="zeroed pages"),
        pytest.param(lambda whole: whole[:60] + bytes(4) + whole[64:], id="no version"),
        pytest.param(lambda whole: whole.replace(b"outcome TEXT", b"outcomf TEXT"), id="a column lost"),
        pytest.param(
            lambda whole: whole.replace(b"CREATE TABLE", b"CREATE \xff\xfeBLE"), id="a broken schema"
        ),
    ],
)
def test_a_damaged_file_is_set_aside_whole(store, first_cycle, damage, caplog):
    fill(store, first_cycle, range(1, 50))
    store.path.write_bytes(damaged := damage(store.path.read_bytes()))
    assert store.load() == (State(), Choices())
    (kept,) = set_aside(store)
    assert kept.read_bytes() == damaged
    assert kept.name in caplog.text
    fill(store, first_cycle, [1])
    assert logged_cycles(store) == [1]


def test_no_flipped_byte_stops_a_start(tmp_path, store, first_cycle):
    fill(store, first_cycle, range(1, 4))
    whole, chance = store.path.read_bytes(), random.Random(1)
    used = [at for at, byte in enumerate(whole) if byte and not 60 <= at < 64]
    for at in [*range(16, 60, 2), *chance.sample(used, 60)]:
        store.path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xA5]) + whole[at + 1 :])
        store.load()
        fill(store, first_cycle, [7])
        assert 7 in logged_cycles(store), at


def test_unreadable_state_costs_neither_history_nor_locks(store, first_cycle):
    advice, state = first_cycle
    store.write(advice_statements(advice), state, Choices(locked=frozenset({"air"})), 0.0)
    execute(store, "UPDATE latest SET json = '{broken' WHERE name = 'state'")
    assert store.load() == (State(cycle=1), Choices(locked=frozenset({"air"})))
    assert logged_cycles(store) == [1]
    assert [kept.read_text() for kept in set_aside(store)] == ["{broken"]


def test_a_newer_format_is_refused_untouched(store, first_cycle):
    fill(store, first_cycle, [1])
    execute(store, "PRAGMA user_version = 4; PRAGMA journal_mode = WAL")
    before = store.path.read_bytes()
    with pytest.raises(InputError, match=r"state format 4, and this release reads format 3.*Upgrade"):
        store.load()
    assert store.path.read_bytes() == before
    assert list(store.path.parent.iterdir()) == [store.path]


def test_old_history_goes_but_not_all_at_a_stroke(store, first_cycle):
    fill(store, first_cycle, range(1, 301))
    keep_from = (START + timedelta(minutes=151)).timestamp()
    fill(store, first_cycle, [301], keep_from)
    assert logged_cycles(store)[-1] == 101
    fill(store, first_cycle, [302], keep_from)
    assert logged_cycles(store) == list(range(302, 150, -1))


WRITER = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.execute("PRAGMA cache_size = 1")
db.execute("UPDATE advice SET json = 'half written'")
print(flush=True)
input()
"""


def test_a_kill_in_the_middle_of_a_write_loses_only_that_write(store, first_cycle):
    fill(store, first_cycle, range(1, 200))
    before = store.path.read_bytes()
    command = [sys.executable, "-c", WRITER, store.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        writer.kill()
    assert store.path.read_bytes() != before
    assert store.load()[0].cycle == 199
    assert logged_cycles(store) == list(range(199, 0, -1))
    assert not set_aside(store)


@pytest.fixture(scope="module")
def week(tmp_path_factory, first_cycle):
    store = Store(tmp_path_factory.mktemp("week"))
    fill(store, first_cycle, range(1, WEEK + 1))
    yield store
    store.close()


@given(first=st.integers(1, WEEK), points=st.integers(2, 300))
def test_a_trend_is_even_bounded_and_ends_at_the_latest(week, first, points):
    cycles = [entry.cycle for entry in history.trend(week, START + timedelta(minutes=first), points)]
    available = WEEK - first + 1
    assert cycles[0] >= first and cycles[-1] == WEEK
    assert min(available, points // 2) <= len(cycles) <= points
    assert len({later - earlier for earlier, later in pairwise(cycles[:-1])}) <= 1
    if available <= points:
        assert cycles == list(range(first, WEEK + 1))


def test_a_trend_of_the_future_is_empty(week):
    assert history.trend(week, datetime.fromtimestamp(time.time() * 2, UTC), 100) == []


def test_the_log_pages_without_gap_or_repeat(week):
    assert logged_cycles(week, before=700) == list(range(699, 0, -1))
    assert logged_cycles(week, before=1000, only_moves=True) == list(range(999, 0, -3))


def test_a_half_read_log_does_not_block_the_writer(store, first_cycle):
    fill(store, first_cycle, range(1, 500))
    entries = history.advice_log(store, None, False)
    assert next(entries).cycle == 499
    fill(store, first_cycle, [500])
    assert len(list(entries)) == 498


def test_a_folder_that_was_removed_is_made_and_held_again(tmp_path, first_cycle):
    store = Store(tmp_path / "unit")
    shutil.rmtree(tmp_path / "unit")
    fill(store, first_cycle, [1])
    assert logged_cycles(store) == [1]
    with pytest.raises(AdvisorError, match="Another advisor is using"):
        Store(tmp_path / "unit")
    store.close()


def test_a_statement_that_this_sqlite_cannot_run_does_not_condemn_the_file(store, first_cycle):
    fill(store, first_cycle, [1])
    for sql in ("SELECT * FROM a_missing_extension('[]')", "SELECT ?, ?"):
        with pytest.raises(AdvisorError, match="cannot be read now"):
            store.query(sql)
        with pytest.raises(sqlite3.Error):
            store.write([(sql, ())], State(), Choices(), 0.0)
    fill(store, first_cycle, [2])
    assert logged_cycles(store) == [2, 1] and not set_aside(store)


def test_a_table_lost_while_running_is_damage(store, first_cycle):
    fill(store, first_cycle, [1])
    execute(store, "DROP TABLE advice")
    assert logged_cycles(store) == []
    fill(store, first_cycle, [2])
    assert logged_cycles(store) == [2] and len(set_aside(store)) == 1


def test_a_backup_put_in_place_of_a_damaged_file_is_kept(store, first_cycle):
    fill(store, first_cycle, [1])
    backup = store.path.read_bytes()
    store.path.write_bytes(b"overwritten" * 100)
    assert logged_cycles(store) == []
    store.path.write_bytes(backup)
    fill(store, first_cycle, [2])
    assert logged_cycles(store) == [2, 1] and not set_aside(store)


def test_a_reader_that_is_slow_to_report_damage_does_not_condemn_the_next_file(store, first_cycle):
    fill(store, first_cycle, [1])
    with pytest.raises(sqlite3.DatabaseError), store._connect() as slow:
        store.path.write_bytes(b"overwritten" * 100)
        assert logged_cycles(store) == []
        fill(store, first_cycle, [2])
        slow.execute("SELECT * FROM advice")
    fill(store, first_cycle, [3])
    assert logged_cycles(store) == [3, 2] and len(set_aside(store)) == 1


def test_a_file_of_format_1_opens_whole_and_is_upgraded_by_the_first_write(store, first_cycle):
    """The daemon of 3fe04ad wrote it, on the test boiler."""
    shutil.copy(FORMAT_1, store.path)

    def everything():
        return store.load()[1], list(history.advice_log(store, 8, False)), history.action_log(store, 10)

    state, _ = store.load()
    choices, cycles, actions = before = everything()
    assert (state.cycle, state.target_id, len(state.archive["air"]) > 10) == (7, 2, True)
    assert (choices.locked, choices.response.note, len(choices.trade_off)) == ({"damper"}, "Ölpumpe B", 2)
    assert [entry.outcome and entry.outcome.followed for entry in cycles] == [None, *["no"] * 5, "yes"]
    assert (cycles[0].response, cycles[-1].setpoints["air"].next) == (choices.response, pytest.approx(42))
    assert (len(actions), actions[-1].summary) == (3, "Locked damper")
    assert history.moves(store, START, cycles[0].time, 10) == []
    assert store.path.read_bytes() == FORMAT_1.read_bytes()

    store.write(advice_statements(first_cycle[0].model_copy(update={"cycle": 8})), state, choices, 0.0)
    assert store.query("PRAGMA user_version") == [(3,)]
    assert everything() == before and logged_cycles(store)[0] == 8 and not set_aside(store)


def test_a_move_is_one_entry_from_its_offer_to_its_outcome(store):
    def minute(count):
        return NOON + timedelta(minutes=count)

    answer = Response(target_id=7, move_id=4, decision="accepted", by="ana", time=NOON)
    ended = outcome(steps=move("settling").steps)
    cycles = [
        {"move": move(), "tags": {"load": {"value": 40, "quality": "good"}}},
        {"move": move(), "response": answer, "tags": {"load": {"value": 0, "quality": "bad_quality"}}},
        {"move": move("entering")},
        {"move": move("entering")},
        {"move": move(id=5, cycle=5, offered_at=minute(4)), "outcome": ended},
    ]
    for index, fields in enumerate(cycles):
        statements = advice_statements(boiler_advice(index + 1, time=minute(index), **fields), ("load",))
        store.write(statements, State(), Choices(), 0.0)
    made, offered = history.moves(store, minute(3), minute(9), 10)
    assert (made.entered_at, made.response, made.outcome, made.steps) == (
        minute(2),
        answer,
        ended,
        ended.steps,
    )
    assert (offered.id, offered.entered_at, offered.response, offered.outcome) == (5, None, None, None)
    assert history.moves(store, minute(0), minute(1), 10) == [made]
    assert history.moves(store, minute(0), minute(9), 1) == [offered]
    second, first = history.advice_log(store, 3, False)
    assert (first.inputs, second.inputs, first.move) == ({"load": 40}, {"load": None}, move())
    assert first.constraints["air_ratio"].current == 1.125


def test_a_cycle_that_began_before_a_decline_does_not_undo_it(store):
    accepted = Response(target_id=7, move_id=4, decision="accepted", by="ana", time=NOON)
    declined = accepted.model_copy(update={"decision": "declined", "note": "Burner 2 is out"})
    statements = [
        *advice_statements(boiler_advice(1, time=NOON, move=move())),
        *response_statements(1, declined),
        *advice_statements(boiler_advice(2, time=NOON, move=move(), response=accepted)),
    ]
    store.write(statements, State(), Choices(), 0.0)
    assert [logged.response for logged in history.moves(store, NOON, NOON, 10)] == [declined]
