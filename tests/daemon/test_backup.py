import sqlite3
import threading
from contextlib import closing

import pytest

from advisor.advice import Choices, State
from advisor.daemon.backup import back_up
from advisor.daemon.store import Store
from advisor.errors import AdvisorError, InputError

ROW = "INSERT INTO spans VALUES (1, 1, ?)"


def test_a_database_that_is_written_without_a_pause_is_copied_whole(store, tmp_path):
    store.write([(ROW, ("x" * 5000,))] * 4000, State(), Choices(), 0)
    is_done, cycles = threading.Event(), []

    def keep_writing():
        while not is_done.is_set():
            store.write([(ROW, ("",))], State(cycle=len(cycles) + 1), Choices(), 0)
            cycles.append(True)

    (restored := tmp_path / "restored? 100%").mkdir()
    (writer := threading.Thread(target=keep_writing)).start()
    try:
        for _ in range(2):
            back_up(store.path.parent, restored / "advisor.sqlite")
    finally:
        is_done.set()
        writer.join()
    assert cycles and [path.name for path in restored.iterdir()] == ["advisor.sqlite"]
    with closing(Store(restored)) as copy:
        assert copy.query("SELECT count(*) FROM spans") == [(4000 + copy.load()[0].cycle,)]


@pytest.mark.parametrize(
    "target", ["state/advisor.sqlite", "state/advisor.sqlite-journal", "unit.toml", "no/x", "."]
)
def test_nothing_else_is_overwritten(store, tmp_path, target):
    store.write([], State(), Choices(), 0)
    (tmp_path / "unit.toml").write_text("name = 'unit'")
    with pytest.raises(InputError):
        back_up(store.path.parent, tmp_path / target)
    assert (tmp_path / "unit.toml").read_text() == "name = 'unit'"


def test_a_missing_or_damaged_database_does_not_replace_a_good_backup(store, tmp_path):
    with pytest.raises(InputError, match=r"Check state\.dir"):
        back_up(store.path.parent, tmp_path / "copy")
    store.write([(ROW, ("x" * 5000,))] * 10, State(), Choices(), 0)
    back_up(store.path.parent, tmp_path / "copy")
    store.path.write_bytes(store.path.read_bytes()[:-16384] + bytes(16384))
    with pytest.raises(AdvisorError, match=r"damaged|malformed"):
        back_up(store.path.parent, tmp_path / "copy")
    with closing(sqlite3.connect(tmp_path / "copy")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
