"""An operator's day on the whole daemon: orders and moves, through reloads and restarts."""

import threading

from advisor.advice import advise
from advisor.advice.choices import Lock, Pause, SetBounds, SetLimit, SetPrice
from advisor.daemon import cycle, service
from tests.support.conditions import ADJUSTABLE
from tests.support.site import until

HOURLY = {"interval_s": 3600, "deadline_s": 60, "valid_for_s": 7200}  # so any cycle is an action's own
LIMIT = SetLimit(constraint="air_ratio", max=1.35, for_s=3600, note="wet fuel")


def notes(advice, code):
    return " ".join(note.message for note in advice.notes if note.code == code)


async def test_a_move_is_held_back_at_once_even_while_a_cycle_runs(site, monkeypatch):
    site.overrides |= ADJUSTABLE
    has_begun, may_end = threading.Semaphore(0), threading.Semaphore(0)

    def slow(*arguments, **options):
        has_begun.release()
        may_end.acquire(timeout=60)
        return advise(*arguments, **options)

    async with site.running(**HOURLY) as daemon:
        offered = await site.advice(lambda advice: advice.status == "move")
        with monkeypatch.context() as slowed:
            slowed.setattr(cycle, "advise", slow)
            await daemon.act(LIMIT, "ana", "http")
            status, step = await site.nodes("Status", "Setpoints.air.Next")
            assert (status.Value.Value, step.Value.Value) == ("stay", offered.setpoints["air"].current)
            # One action during the calculation, and one during its repeat: the result heeds the first alone.
            for action in (Lock(setpoint="air", locked=True), Pause(note="trip test")):
                await until(lambda: has_begun.acquire(blocking=False))
                await daemon.act(action, "ana", "http")
                may_end.release()
            await until(lambda: has_begun.acquire(blocking=False))
            late = daemon.advice()
            assert (late.cycle, late.status, late.reasons[0].code) == (
                offered.cycle + 1,
                "withheld",
                "paused",
            )
        may_end.release()
        await daemon.act(Pause(paused=False), "ana", "http")
        assert (await site.advice()).setpoints["air"].locked_by == "operator"


async def test_orders_end_with_notice_by_their_time_or_by_a_reload(site, monkeypatch):
    monkeypatch.setattr(service, "_LAPSE_CHECK_S", 0.05)
    site.overrides |= ADJUSTABLE
    async with site.running(**HOURLY) as daemon:
        await daemon.act(SetBounds(setpoint="air", max=50, for_s=3600), "ana", "http")
        await daemon.act(SetPrice(price="gas", value=650, for_s=0.2), "ana", "http")
        await site.advice(lambda advice: "Gas price, set by ana, has lapsed" in notes(advice, "order_ended"))
        assert (daemon.choices.prices, list(daemon.choices.bounds)) == ({}, ["air"])
        site.overrides["inputs"] = {"air": {"label": "Combustion air"}}
        await daemon.reload(site.load)
        await site.advice(lambda advice: "Combustion air was dropped" in notes(advice, "order_ended"))

    async with site.running() as daemon:
        assert daemon.choices.bounds == {}
        assert [action.via for action in daemon.action_log(10)] == ["daemon", "daemon", "http", "http"]
        assert "was dropped" in (await site.nodes("Notes"))[0].Value.Value
