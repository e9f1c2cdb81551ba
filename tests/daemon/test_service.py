"""The whole daemon in this process, on a real plant server, so that the core can be made to misbehave."""

import asyncio
import socket
import threading
import time

import pytest
from asyncua import ua

from advisor.advice import advise
from advisor.advice.choices import Lock, Prefer, Respond
from advisor.daemon import cycle, link, systemd
from advisor.daemon.service import Daemon
from advisor.errors import AdvisorError, InputError
from tests.support.plant_server import node
from tests.support.plants import BOILER
from tests.support.site import until


async def test_advice_expires_and_the_heartbeat_stops_while_a_cycle_hangs(site, monkeypatch):
    may_go_on, calls = threading.Event(), []

    def hanging(*arguments, **options):
        calls.append(True)
        may_go_on.wait()
        return advise(*arguments, **options)

    async with site.running(valid_for_s=1.5) as daemon:
        monkeypatch.setattr(cycle, "advise", hanging)
        try:
            await until(lambda: calls)
            last = daemon.advice()
            (heartbeat,) = await site.nodes("Heartbeat")
            lapsed = await site.withheld_for("expired")
            assert time.time() >= last.valid_until.timestamp() - 0.01
            assert (lapsed.cycle, lapsed.setpoints["air"].next, daemon.valid_for_s()) == (last.cycle, None, 0)
            status, step, still = await site.nodes("Status", "Setpoints.air.Next", "Heartbeat")
            assert (status.Value.Value, step.StatusCode.is_bad()) == ("withheld", True)
            assert still.Value == heartbeat.Value
            assert await site.status_of("/readyz") == 503
            monkeypatch.setattr(cycle, "GRACE_S", 0)
            await until(lambda: not daemon.is_alive())  # counted from the cycle's end, and so a moment later
            assert await site.status_of("/healthz") == 503
            assert len(calls) == 1 and site.metric("cycles_missed_total") > 0
            monkeypatch.undo()
        finally:
            may_go_on.set()
        await site.advice()
        assert await site.status_of("/healthz") == 200
        assert (await site.nodes("Heartbeat"))[0].Value.Value > heartbeat.Value.Value


async def test_a_cycle_that_fails_or_hangs_is_withheld_and_logged_once(site, monkeypatch, caplog):
    may_go_on = threading.Event()
    async with site.running(valid_for_s=1) as daemon:
        monkeypatch.setattr(cycle, "advise", lambda *_, **__: 1 / 0)
        first = await site.withheld_for("internal_error")
        (heartbeat,) = await site.nodes("Heartbeat")
        await site.advice(lambda advice: advice.cycle >= first.cycle + 2)
        assert (await site.nodes("Heartbeat"))[0].Value == heartbeat.Value
        assert len([record for record in caplog.records if record.exc_info]) == 1

        monkeypatch.setattr(cycle, "GRACE_S", 0)
        monkeypatch.setattr(cycle, "advise", lambda *_, **__: may_go_on.wait())
        await site.advice(lambda advice: "has not finished" in advice.reasons[0].message)
        monkeypatch.undo()
        may_go_on.set()
        advice = await site.advice()
        assert advice.warm_started
        logged = [entry.cycle for entry in daemon.advice_log(before_cycle=advice.cycle + 1)]
        assert logged == list(range(advice.cycle, 0, -1))


async def test_the_watchdog_is_fed_only_while_cycles_complete(site, monkeypatch):
    told = []
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    monkeypatch.setattr(systemd, "notify", told.append)
    monkeypatch.setattr(cycle, "GRACE_S", 0)
    async with site.running(valid_for_s=0.5) as daemon:
        with monkeypatch.context() as broken:
            broken.setattr(cycle, "advise", lambda *_, **__: 1 / 0)
            await site.withheld_for("internal_error")
            await until(lambda: not daemon.is_alive())
            told.clear()
            await site.next_cycles(2)
            assert told == []
        await until(lambda: "WATCHDOG=1" in told)


async def test_at_the_deadline_the_best_front_so_far_is_used(site):
    site.overrides["optimizer"] = {"iterations": 100_000, "patience": 0}
    async with site.running(interval_s=0.5, deadline_s=0.1):
        advice = await site.advice()
        assert advice.front and advice.evaluations < 300 * 10_000
        assert site.metric("deadlines_reached_total") >= 1


async def test_a_hung_read_does_not_stop_the_schedule(site, monkeypatch):
    monkeypatch.setattr(link, "_ABANDON_AFTER", 0.2)
    async with site.running() as daemon:
        with monkeypatch.context() as hung:
            hung.setattr(link, "_READ_WAIT_S", (0.05, 0.05))
            hung.setattr(link.Servers, "read", lambda _: asyncio.Event().wait())
            first = await site.withheld_for("plant_unreachable")
            await site.advice(lambda advice: advice.cycle > first.cycle + 3)
            assert daemon.is_alive()
        await site.advice()


async def test_actions_hold_from_the_next_advice_and_survive_a_restart(site, monkeypatch):
    entered, may_go_on = threading.Event(), threading.Event()

    def paused(*arguments, **options):
        entered.set()
        may_go_on.wait()
        return advise(*arguments, **options)

    async with site.running() as daemon:
        with pytest.raises(InputError, match="not a setpoint"):
            await daemon.act(Lock(setpoint="load", locked=True), "ana", "http")
        monkeypatch.setattr(cycle, "advise", paused)
        await until(entered.is_set)
        shown = daemon.advice()
        await daemon.act(Respond(target_id=shown.target_id, decision="declined", note="busy"), "ana", "http")
        await daemon.act(Prefer(objectives=shown.front[0].objectives), "ana", "http")
        await daemon.act(Lock(setpoint="damper", locked=True), "bo", "opcua")
        may_go_on.set()
        advice = await site.next_cycles(1)  # of the cycle that had begun before the actions
        assert (advice.setpoints["damper"].locked_by, advice.policy) == ("operator", "operator")

    async with site.running() as daemon:
        advice = await site.advice()
        assert (advice.setpoints["damper"].locked_by, advice.policy) == ("operator", "operator")
        lock, _, answer = daemon.action_log(10)
        assert (lock.by, lock.via, lock.summary) == ("bo", "opcua", "Locked damper")
        assert shown.time <= answer.time <= lock.time <= advice.time
        assert next(daemon.advice_log(before_cycle=shown.cycle + 1)).response.note == "busy"


async def test_a_followed_move_is_recorded_and_the_bias_outlives_a_restart(site, plant):
    site.overrides["bias"] = {"time_constant_s": 1}
    plant.drive(fuel_offset=0.05)
    async with site.running() as daemon:
        move = await site.advice(
            lambda advice: advice.status == "move" and advice.outputs["fuel"].bias > 0.04
        )
        plant.drive(fuel_offset=0.05, **{name: step.next for name, step in move.setpoints.items()})

        def followed():
            return [
                entry for entry in daemon.advice_log() if entry.outcome and entry.outcome.followed == "yes"
            ]

        (entry,) = await until(followed)
        assert entry.outcome.cycle == entry.cycle
        assert entry.setpoints["air"].next == pytest.approx(move.setpoints["air"].next, abs=0.5)
        await until(lambda: site.metric('outcomes_total{followed="yes"}'))

    plant.fail("fuel")  # so that the bias cannot be learnt anew
    async with site.running():
        fuel = (await site.advice()).outputs["fuel"]
        assert (fuel.correction, fuel.bias) == ("paused", pytest.approx(0.05, abs=0.01))


async def test_a_reload_keeps_what_it_does_not_void(site, caplog):
    site.overrides["steady_state"] = {"window_s": 1, "sample_s": 0.05}
    async with site.running() as daemon:
        await daemon.act(Lock(setpoint="damper", locked=True), "ana", "http")
        url, before = daemon.url, daemon.advice().cycle
        site.path.write_text(BOILER.replace("max = 1.4", "max = 1.3"))
        site.overrides["http"] = {"listen": "127.0.0.1:1"}
        site.overrides["schedule"] = {"interval_s": 3600}  # so the next advice can only be the reload's own
        await daemon.reload(site.load)
        assert daemon.advice().constraints["air_ratio"].max == 1.3  # the old advice went with the old limit
        advice = await site.advice(lambda advice: advice.status != "withheld")
        assert advice.warm_started and advice.cycle > before
        assert advice.setpoints["damper"].locked_by == "operator"
        assert "only after a restart: http.listen" in caplog.text
        assert daemon.url == url and await site.status_of("/readyz") == 200

        site.path.write_text(BOILER.replace("damper", "louvre"))
        site.overrides["schedule"] = {"interval_s": 0.2, "valid_for_s": 30}
        await daemon.reload(site.load)
        await site.withheld_for("collecting_data")
        advice = await site.advice()
        assert (list(advice.setpoints), daemon.choices.locked) == (["air", "louvre"], frozenset())
        new, old = await site.nodes("Setpoints.louvre.Next", "Setpoints.damper.Next")
        assert new.StatusCode.is_good() and old.StatusCode.is_bad()
        assert site.metric('setpoint{name="damper",point="next"}') is None


async def test_a_reload_can_shut_out_anonymous_readers(site):
    async with site.running() as daemon:
        site.overrides["users"] = {"ana": {"password": "correct horse"}}
        site.overrides["publish"]["anonymous"] = False
        await daemon.reload(site.load)
        with pytest.raises(ua.UaStatusCodeError):
            await site.nodes("Status")


async def test_write_back_is_valid_only_while_advice_stands(site, plant, monkeypatch):
    mapping = {
        "valid": node("Valid"),
        "heartbeat": node("Beat"),
        "values": {"Setpoints.air.Next": node("Air")},
    }
    site.overrides["write_back"], may_go_on = mapping, threading.Event()

    def is_valid():
        return plant.server.get("Valid")

    async with site.running(valid_for_s=1) as daemon:
        await until(is_valid)
        assert plant.server.get("Air") == pytest.approx((await site.advice()).setpoints["air"].next, abs=0.2)
        with monkeypatch.context() as hung:
            hung.setattr(cycle, "advise", lambda *given, **more: may_go_on.wait() and advise(*given, **more))
            await site.withheld_for("expired")
            await until(lambda: not is_valid())
            may_go_on.set()
        await until(is_valid)

        del site.overrides["write_back"]
        await daemon.reload(site.load)
        assert not is_valid() and plant.server.sessions == 1
        site.overrides["write_back"] = mapping
        await daemon.reload(site.load)
        await until(is_valid)
    assert not is_valid() and plant.server.sessions == 0


async def test_with_the_plant_down_it_starts_and_advises_within_two_cycles_of_its_return(
    site, plant, monkeypatch, caplog
):
    monkeypatch.setattr(link, "_CONNECT_WAIT_S", 0)
    site.overrides["schedule"] = {"interval_s": 1, "valid_for_s": 30}
    plant.stop()
    async with Daemon.running(site.load()) as site.daemon:
        await site.advice(lambda advice: advice.cycle >= 3)  # for the back-off to grow
        await site.withheld_for("plant_unreachable")
        assert (await site.status_of("/healthz"), await site.status_of("/readyz")) == (200, 503)
        assert site.metric("plant_connected") == 0
        assert len(caplog.records) == 2  # the outage, and the advice withheld
        plant.start()
        back_at = site.daemon.advice().cycle
        assert (await site.advice()).cycle <= back_at + 2


@pytest.mark.parametrize(
    ("table", "key", "form"),
    [("http", "listen", "127.0.0.1:{}"), ("publish", "endpoint", "opc.tcp://127.0.0.1:{}")],
)
async def test_a_port_in_use_is_named_and_nothing_is_left_held(site, table, key, form):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site.overrides[table][key] = address = form.format(taken.getsockname()[1])
        with pytest.raises(AdvisorError, match=f"{address}.*{table}.{key}"):
            async with site.running():
                pass
    async with site.running():
        assert await site.status_of("/readyz") == 200


async def test_operators_are_told_when_a_damaged_state_has_lost_their_locks(site):
    async with site.running() as daemon:
        await daemon.act(Lock(setpoint="damper", locked=True), "ana", "http")
        assert (await site.advice()).notes == []
    (daemon.config.state.dir / "advisor.sqlite").write_bytes(b"")
    async with site.running() as daemon:
        assert [note.code for note in (await site.advice()).notes] == ["choices_lost"]
        await daemon.act(Lock(setpoint="damper", locked=True), "ana", "http")
        await site.advice(lambda advice: advice.setpoints["damper"].locked_by and not advice.notes)
