"""An operator's day on the whole daemon: orders and moves, through reloads and restarts."""

import threading
from datetime import UTC, datetime

from advisor.advice import advise
from advisor.advice.choices import Lock, Pause, ResetLearning, Respond, SetBounds, SetLimit, SetPrice
from advisor.daemon import cycle, service
from tests.support.conditions import ADJUSTABLE
from tests.support.plants import write_boiler_model
from tests.support.rig import boiler_card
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


async def test_a_half_entered_move_what_was_learned_and_todays_limits_survive_a_restart(site, plant):
    site.overrides |= ADJUSTABLE
    write_boiler_model(
        site.path.with_name("boiler.onnx"), boiler_card()
    )  # trusted enough for a move for gain
    began = datetime.now(UTC)
    plant.drive(fuel_offset=0.05)
    async with site.running() as daemon:
        await daemon.act(LIMIT, "ana", "http")
        move = (await site.advice(lambda advice: advice.move and advice.outputs["fuel"].bias > 0.04)).move
        first, second = move.steps
        plant.drive(fuel_offset=0.05, **{first.setpoint: first.after})
        await site.advice(lambda advice: advice.move and advice.move.state == "entering")
        since = daemon.learning().since

    async with site.running() as daemon:
        advice = await site.advice()
        assert (advice.move.id, advice.move.state) == (move.id, "entering")
        assert advice.move.steps == [first.model_copy(update={"entered": True}), second]
        shown = await site.nodes("Move.Step1.Entered", "Move.Step2.After", "Constraints.air_ratio.Order.Note")
        assert [data.Value.Value for data in shown] == [True, second.after, "wet fuel"]
        assert advice.constraints["air_ratio"].max == 1.35
        assert began < since == daemon.learning().since

        plant.drive(fuel_offset=0.05, **{step.setpoint: step.after for step in move.steps})
        advice = await site.advice(lambda advice: advice.last_move and advice.move)
        assert (advice.last_move.move_id, advice.last_move.followed) == (move.id, "yes")
        await daemon.act(Respond(move_id=advice.move.id, decision="declined", note="busy"), "ana", "http")
        await site.advice(lambda advice: advice.last_move.ended == "declined")
        await site.next_cycles(2)
        made, declined, *_ = daemon.moves(began, datetime.now(UTC), 10)
        assert (made.outcome.ended, declined.response.note) == ("judged", "busy")
        earned = daemon.benefit(began, datetime.now(UTC))
        assert (earned.moves.total, earned.moves.followed, earned.moves.declined) == (2, 1, 1)
        assert (
            site.metric('outcomes_total{followed="yes"}') == site.metric('moves_total{ended="declined"}') == 1
        )
        assert earned.money.realised_total * made.outcome.money.value > 0

        await daemon.act(ResetLearning(), "ana", "http")
        await until(lambda: (oldest := daemon.learning().since) and oldest > made.outcome.time)
