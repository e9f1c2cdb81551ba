"""No wrong clock erases restrictions or history, or backdates what was learned."""

import random
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest

from advisor import clock
from advisor.advice import Choices, State
from advisor.advice.choices import Lock, Pause, ResetLearning, SetBounds, SetLimit, SetPrice, apply_action
from advisor.daemon import history
from advisor.daemon.recorder import Recorder
from advisor.daemon.timekeeping import Timekeeper
from advisor.web.reports import LoggedAction
from tests.support.conditions import ADJUSTABLE
from tests.support.opcua import advice, boiler_config

HOUR, DAY = 3600, 86400
LOCK = Lock(setpoint="air", locked=True, for_s=8 * HOUR)
TIGHTER = SetLimit(constraint="air_ratio", min=1.3, for_s=8 * HOUR)


@pytest.fixture
def machine(monkeypatch):
    """`true` is the real time, of which the wall clock is `error` ahead."""
    machine = SimpleNamespace(true=1.8e9, error=0.0, booted=1.7e9)
    monkeypatch.setattr(clock, "time", lambda: machine.true + machine.error)
    monkeypatch.setattr(clock, "uptime", lambda: machine.true - machine.booted)
    monkeypatch.setattr(clock, "boot_id", lambda: str(machine.booted))
    return machine


@pytest.fixture
def config(tmp_path):
    return boiler_config(tmp_path, **ADJUSTABLE)


async def act(recorder, config, *actions):
    for action in actions:
        now = recorder.now()
        choices, summary = apply_action(recorder.choices, action, "ana", now, config, advice())
        recorder.take_action(LoggedAction(time=now, by="ana", via="http", summary=summary), choices, 0)
    await recorder.flush()


def hours_left(recorder, order):
    return (order.until - recorder.now()) / timedelta(hours=1)


@pytest.mark.parametrize("restart", ["none", "daemon", "machine"])
@pytest.mark.parametrize("error", [100 * DAY, 9 * HOUR, -100 * DAY, -1.8e9])
async def test_restrictions_and_the_audit_trail_outlast_a_wrong_clock(machine, store, config, error, restart):
    recorder = Recorder(store, config)
    await act(recorder, config, LOCK, TIGHTER, SetBounds(setpoint="air", max=50, for_s=8 * HOUR))
    for machine.error in (error, 0):
        machine.booted = machine.true if restart == "machine" else machine.booted
        recorder = recorder if restart == "none" else Recorder(store, config)
        machine.true += HOUR
        assert not recorder.end_lapsed_orders()
        await act(recorder, config, Pause(paused=False))
    choices = recorder.choices
    orders = choices.locks["air"], choices.limits["air_ratio"], choices.bounds["air"]
    assert [hours_left(recorder, order) for order in orders] == pytest.approx([6, 6, 6])
    assert [action.by for action in history.action_log(store, 100)].count("ana") == 5
    machine.true += 6 * HOUR + 1
    assert recorder.end_lapsed_orders() and recorder.choices == Choices()


async def test_time_passes_for_orders_while_only_the_daemon_is_stopped(machine, store, config):
    await act(Recorder(store, config), config, LOCK)
    machine.true += 9 * HOUR
    assert Recorder(store, config).choices == Choices()


@pytest.mark.parametrize(("off_s", "error"), [(DAY, 0), (HOUR, -DAY)])
async def test_what_was_eased_does_not_outlast_a_machine_that_was_off(machine, store, config, off_s, error):
    mixed = SetLimit(constraint="air_ratio", min=1.02, max=1.35, for_s=8 * HOUR)
    await act(Recorder(store, config), config, mixed, SetPrice(price="gas", value=800, for_s=8 * HOUR))
    machine.true = machine.booted = machine.true + off_s
    machine.error = error
    choices = Recorder(store, config).choices
    assert (choices.prices, choices.limits["air_ratio"].min, choices.limits["air_ratio"].max) == (
        {},
        None,
        1.35,
    )


async def test_a_reboot_moves_no_order(machine, store, config):
    await act(recorder := Recorder(store, config), config, LOCK)
    machine.true = machine.booted = machine.true + 300
    assert Recorder(store, config).choices == recorder.choices


@pytest.mark.parametrize("seed", range(3))
def test_history_is_kept_for_its_retention_under_any_clock_and_then_goes(machine, seed):
    draw, clocks, stamped = random.Random(seed), Timekeeper(None, State()), []
    for _ in range(200):
        stamped.append((machine.true, clocks.now()))
        machine.true += draw.uniform(0, HOUR)
        machine.error = draw.choice([0, machine.error, draw.uniform(-200, 200) * DAY])
        if draw.random() < 0.5:
            stored = clocks.record()
            machine.booted = draw.choice([machine.booted, machine.true])
            clocks = Timekeeper(stored, State())
        clocks.follow()
        recent = [stamp for true, stamp in stamped if true > machine.true - 3 * DAY]
        assert clocks.earliest_stamp(3 * DAY) <= min(recent) + 1e-3
    machine.true += 3 * DAY + 1
    assert clocks.earliest_stamp(3 * DAY) == pytest.approx(clock.time() - 3 * DAY, abs=1)


async def test_the_whole_daemon_under_a_clock_that_is_100_days_out(site, plant, monkeypatch):
    site.overrides |= ADJUSTABLE
    plant.drive(fuel_offset=0.05)

    async def cycles_with_error(seconds):
        monkeypatch.setattr(clock, "time", lambda: time.time() + seconds)
        shown = await site.next_cycles(3)
        assert shown.time.timestamp() == pytest.approx(time.time() + seconds, abs=60)
        assert (shown.setpoints["air"].locked_by, shown.constraints["air_ratio"].max) == ("operator", 1.35)

    async with site.running() as daemon:
        for action in (ResetLearning(), LOCK, SetLimit(constraint="air_ratio", max=1.35, for_s=HOUR)):
            await daemon.act(action, "ana", "http")
        await cycles_with_error(0)
        since, until = daemon.learning().since, daemon.choices.locks["air"].until
        await cycles_with_error(100 * DAY)
        await cycles_with_error(-100 * DAY)
    monkeypatch.setattr(clock, "time", lambda: time.time() + 100 * DAY)
    async with site.running() as daemon:
        await cycles_with_error(0)
        last = daemon.advice().cycle
        moved = daemon.learning().since - since, daemon.choices.locks["air"].until - until
        assert [each.total_seconds() for each in moved] == pytest.approx([0, 0], abs=1)
        assert [action.via for action in daemon.action_log(20)] == ["clock"] * 4 + ["http"] * 3
        assert [each.cycle for each in daemon.advice_log(before_cycle=last)] == list(range(last - 1, 0, -1))
