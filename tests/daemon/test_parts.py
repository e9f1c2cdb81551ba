import base64
import json
import random
import sqlite3

import pytest

from advisor.daemon.parts import store_parts, with_parts
from advisor.daemon.schema import upgrade


@pytest.fixture
def db():
    db = sqlite3.connect(":memory:")
    upgrade(db, 0)
    yield db
    db.close()


def array(size, seed=0):
    return base64.urlsafe_b64encode(random.Random(seed).randbytes(size)).decode()


def written_by(db, state):
    """The rows inserted or deleted."""
    before, text = db.total_changes, json.dumps(state)
    rest = store_parts(db, text)
    assert with_parts(db, rest) == text and len(rest) < 3000 and json.loads(rest).keys() == state.keys()
    return db.total_changes - before


def test_only_what_changed_is_written_and_nothing_piles_up(db):
    state = {"cycle": 1, "log": array(300_000), "note": '{"$parts":"00"}', "twin": array(300_000)}
    assert written_by(db, state) == 50
    assert written_by(db, state | {"cycle": 2}) == 0
    assert written_by(db, state | {"log": state["log"] + array(300, 1)}) == 1
    written_by(db, {"log": array(6000, 2)})
    assert db.execute("SELECT count(*) FROM parts").fetchone() == (1,)


def test_a_spoilt_part_is_not_believed(db):
    rest = store_parts(db, json.dumps({"log": array(30_000)}))
    db.execute("UPDATE parts SET text = replace(text, 'A', 'B') WHERE rowid = 2")
    assert with_parts(db, rest) == rest
