import sqlite3
import threading
from datetime import UTC, datetime

from advisor.advice import Choices, State
from advisor.advice.records import Response
from advisor.daemon import history
from advisor.daemon import recorder as module
from advisor.daemon.recorder import Recorder
from advisor.web.reports import LoggedAction


async def record(recorder, first_cycle, *cycles):
    for cycle in cycles:
        await recorder.record_advice(*(part.model_copy(update={"cycle": cycle}) for part in first_cycle))


def logged_cycles(store):
    return [entry.cycle for entry in history.advice_log(store, None, False)]


def refuse(*_):
    raise sqlite3.OperationalError("database or disk is full")


async def test_what_a_full_disk_refused_is_written_later(store, model, first_cycle, monkeypatch, caplog):
    caplog.set_level("INFO")
    recorder = Recorder(store, model.config)
    with monkeypatch.context() as full:
        full.setattr(module, "_BACKLOG", 3)
        full.setattr(store, "write", refuse)
        await record(recorder, first_cycle, 1, 2, 3, 4, 5)
        assert recorder.outage.active
    await recorder.flush()
    assert logged_cycles(store) == [5, 4, 3]
    assert store.load()[0].cycle == 5
    assert [entry.levelname for entry in caplog.records] == ["ERROR", "ERROR", "INFO", "WARNING"]
    (gap,) = history.action_log(store, 10)
    assert gap.summary.endswith("lost: 2 cycles, 0 actions") and gap.summary in caplog.text
    assert recorder.lost == {"cycle": 2}


async def test_a_stop_during_an_outage_says_what_is_lost(store, model, first_cycle, monkeypatch, caplog):
    recorder = Recorder(store, model.config)
    monkeypatch.setattr(module, "_BACKLOG", 3)
    monkeypatch.setattr(store, "write", refuse)
    await record(recorder, first_cycle, 1, 2, 3, 4, 5)
    await recorder.stop()
    assert "Lost: 5 cycles, 0 actions" in caplog.text


async def test_a_long_outage_costs_cycles_and_not_what_operators_did(store, model, first_cycle, monkeypatch):
    recorder = Recorder(store, model.config)
    action = LoggedAction(time=datetime.now(UTC), by="ana", via="http", summary="Locked air")
    with monkeypatch.context() as full:
        full.setattr(module, "_BACKLOG", 3)
        full.setattr(store, "write", refuse)
        recorder.take_action(action, Choices(), 0)
        await record(recorder, first_cycle, 1, 2, 3, 4, 5)
    await recorder.flush()
    assert history.action_log(store, 10)[1:] == [action]


async def test_a_write_that_fails_in_an_unforeseen_way_is_told_and_tried_again(
    store, model, first_cycle, monkeypatch
):
    def no_thread(_):
        raise RuntimeError("can't start new thread")

    recorder = Recorder(store, model.config)
    with monkeypatch.context() as short:
        short.setattr(module, "in_thread", no_thread)
        await record(recorder, first_cycle, 1)
        assert recorder.outage.active
    await record(recorder, first_cycle, 2)
    assert logged_cycles(store) == [2, 1]


async def test_a_hung_disk_does_not_hold_up_advice(store, model, first_cycle, monkeypatch):
    recorder, answers, write = Recorder(store, model.config), threading.Event(), store.write
    monkeypatch.setattr(module, "_DISK_WAIT_S", 0.01)
    monkeypatch.setattr(store, "write", lambda *what: answers.wait() and write(*what))
    await record(recorder, first_cycle, 1, 2)
    assert recorder.outage.active and logged_cycles(store) == []
    answers.set()
    await recorder._writing
    assert logged_cycles(store) == [2, 1]


async def test_a_file_damaged_or_removed_while_running_is_begun_anew(store, model, first_cycle):
    recorder = Recorder(store, model.config)
    await record(recorder, first_cycle, 1)
    store.path.write_bytes(b"overwritten" * 100)
    await record(recorder, first_cycle, 2, 3)
    assert logged_cycles(store) == [3, 2]
    assert [kept.read_bytes() for kept in store.path.parent.glob("*.damaged-*")] == [b"overwritten" * 100]
    store.path.unlink()
    await record(recorder, first_cycle, 4)
    assert store.load()[0] == recorder.state


async def test_an_answer_is_logged_on_the_advice_that_was_answered(store, model, first_cycle):
    recorder, now = Recorder(store, model.config), datetime.now(UTC)
    await record(recorder, first_cycle, 1)
    response = Response(target_id=1, decision="declined", by="ana", time=now, note="burner work")
    action = LoggedAction(time=now, by="ana", via="http", summary="Declined")
    recorder.take_action(action, Choices(response=response), 1)
    await recorder.flush()
    assert [entry.response for entry in history.advice_log(store, None, False)] == [response]


def test_only_the_choices_that_the_config_voids_are_dropped(store, model):
    store.write(
        [], State(), Choices(locked=frozenset({"air", "gone"}), trade_off={"efficiency": 0, "x": 1}), 0
    )
    assert Recorder(store, model.config).choices == Choices(locked=frozenset({"air"}))
    kept = Choices(trade_off={"emissions": 0, "efficiency": 1})
    store.write([], State(), kept, 0)
    assert Recorder(store, model.config).choices == kept
