"""The checklist and the day's conditions as nodes and in write-back, and the methods that set them."""

import math
from datetime import timedelta

import pytest
from asyncua import ua
from asyncua.ua import VariantType

from advisor.advice import Choices
from advisor.advice.choices import (
    AllowTests,
    End,
    Lock,
    Pause,
    ResetLearning,
    Respond,
    SetBounds,
    SetLimit,
    SetPrice,
)
from advisor.config.published import published_names
from advisor.opcua.client.survey import _write_back_problems
from advisor.opcua.client.write_back import WriteBack
from advisor.opcua.values import operator_values, values, variables
from tests.support.conditions import ADJUSTABLE, NOON, after, move, outcome
from tests.support.opcua import advice, boiler_config, running_client, serving, until, visitor
from tests.support.plant_server import BOILER_TAGS, PlantServer, node

LIMIT = SetLimit(constraint="air_ratio", min=1.1, for_s=3600, note="wet fuel")


@pytest.mark.parametrize("tables", [{}, ADJUSTABLE, {"moves": {"max_setpoints": 1}}])
def test_the_config_the_nodes_and_the_values_agree_on_the_names(tmp_path, tables):
    config, given = boiler_config(tmp_path, **tables), advice(move=move(), last_move=outcome())
    found = values(given, 0) | operator_values(config, given, Choices())
    assert sorted(each.path for each in variables(config)) == sorted(found)
    assert {path for path in found if not path.startswith("Outlook.")} == published_names(config)


async def test_the_nodes_show_the_checklist_the_last_outcome_and_the_orders(tmp_path):
    last = outcome("partly", move_id=3, ended="withdrawn", then="go_back", message="Go back.")
    prices = {"gas": {"value": 650, "source": "operator"}}
    given = advice(move=move("entering"), last_move=last, prices=prices, money={"current": 700, "next": 730})
    expected = {
        "Move.Id": 4,
        "Move.State": "entering",
        "Move.Why": "Less air saves fuel.",
        "Move.SettlesAt": None,
        "Move.Steps": 2,
        "Move.Step1.Entered": True,
        "Move.Step2.Label": "Combustion air",
        "Move.Step2.After": 42,
        "Move.Step2.Entered": False,
        "Move.Gain.efficiency": 1.5,
        "Move.Money": 30,
        "Setpoints.air.Step": 2,
        "LastMove.Then": "go_back",
        "LastMove.Realised.efficiency": 1.25,
        "Pause.Active": False,
        "Setpoints.damper.Lock.By": "ana",
        "Setpoints.damper.Lock.Until": None,
        "Constraints.air_ratio.Min": 1.1,
        "Constraints.air_ratio.Max": 1.4,
        "Constraints.air_ratio.Order.Note": "wet fuel",
        "Constraints.air_ratio.Order.Until": NOON + timedelta(hours=1),
        "Prices.gas.Value": 650,
        "Money.Next": 730,
    }
    async with serving(tmp_path, **ADJUSTABLE) as server, await visitor(server.endpoint) as client:
        choices, _ = after(Choices(), server.config, LIMIT, Lock(setpoint="damper", locked=True))

        async def shown(given):
            await server.publish(given, 1, operator_values(server.config, given, choices))
            read = await client.read_attributes([client.get_node(f"ns=2;s={path}") for path in expected])
            return {path: data.Value.Value for path, data in zip(expected, read, strict=True)}

        assert await shown(given) == expected
        withheld = await shown(given.model_copy(update={"status": "withheld"}))
    gone = [withheld[path] for path in ("Move.Id", "Move.Step2.Label", "Move.Step2.After", "Money.Next")]
    assert gone == [0, "", None, None]
    assert (withheld["LastMove.Then"], withheld["Constraints.air_ratio.Min"]) == ("go_back", 1.1)


async def test_the_nodes_show_the_hours_ahead_a_group_a_decline_and_no_tests(tmp_path):
    times = [NOON + timedelta(hours=hours) for hours in range(3)]
    plan = [
        {"time": times[1], "setpoints": {"air": 43, "damper": 25}, "why": "The load will rise."},
        {"time": times[2], "setpoints": {"air": 42.5}, "why": "The load will fall."},
    ]
    load = {"values": [40, 50, 45], "uncertainty": [0, 2, 3]}
    outlook = {"times": times, "inputs": {"load": load}, "constraints": {"air_ratio": [1.2, 1.1, 1.15]}}
    together = move(steps=[step.model_copy(update={"group": 0}) for step in move().steps])
    given = advice(move=together, plan=plan, outlook=outlook)
    ahead = {
        "Plan.Moves": (2, 0),
        "Plan.Move1.Time": (times[1], None),
        "Plan.Move1.What": ("raise Combustion air; lower damper", ""),  # from where the present move ends
        "Plan.Move2.What": ("lower Combustion air", ""),
        "Plan.Move2.Why": ("The load will fall.", ""),
        "Plan.Move3.Time": (None, None),
        "Plan.Setpoints.air.Value": (43, None),
        "Plan.Setpoints.air.Time": (times[1], None),
        "Outlook.Times": (times, []),
        "Outlook.Inputs.load.Values": (load["values"], []),
        "Outlook.Inputs.load.Uncertainty": (load["uncertainty"], []),
        "Outlook.Constraints.air_ratio": ([1.2, 1.1, 1.15], []),
        "Move.Step1.Group": (1, 0),
        "Move.Step2.Group": (1, 0),
        "NoTests.Until": (times[2], times[2]),
        "Setpoints.air.Decline.Note": ("fan", "fan"),
    }
    actions = AllowTests(allowed=False, for_s=7200), Respond(move_id=4, decision="declined", note="fan")
    async with serving(tmp_path, **ADJUSTABLE) as server, await visitor(server.endpoint) as client:
        choices, _ = after(Choices(), server.config, *actions)
        for column, status in enumerate(["move", "withheld"]):
            shown = given.model_copy(update={"status": status})
            await server.publish(shown, 1, operator_values(server.config, shown, choices))
            read = await client.read_attributes([client.get_node(f"ns=2;s={path}") for path in ahead])
            assert [data.Value.Value for data in read] == [pair[column] for pair in ahead.values()]


async def test_write_back_clears_what_is_gone_and_stays_valid_without_a_move(tmp_path):
    tags = {
        "Move.State": ua.Variant(-1, VariantType.Int16),
        "Move.SettlesAt": ua.Variant(NOON, VariantType.DateTime),
        "Move.Step2.Label": ua.Variant(""),
        "Move.Step2.After": ua.Variant(0, VariantType.Int16),
        "Move.Step2.Entered": ua.Variant(False),
        "Plan.Move1.Time": ua.Variant(NOON, VariantType.DateTime),
    }
    flags = {"valid": ua.Variant(False), "beat": ua.Variant(0, VariantType.Int16)}
    table = {"valid": node("valid"), "heartbeat": node("beat"), "values": {key: node(key) for key in tags}}
    async with PlantServer(BOILER_TAGS | tags | flags) as plant:
        config = boiler_config(tmp_path, plant={"endpoint": plant.endpoint}, write_back=table, **ADJUSTABLE)
        async with running_client(config) as client:
            await until(client.read)
            async with client.connection(30) as reader:
                assert await _write_back_problems(config, reader) == []
            write_back = WriteBack(config, client)

            async def written(given):
                await write_back.publish(given, 1, operator_values(config, given, Choices()))
                return [plant.get(key) for key in ("valid", *tags)]

            plan = [{"time": NOON, "setpoints": {"air": 43}, "why": ""}]
            settling = advice(status="stay", move=move("settling", settles_at=NOON), plan=plan)
            no_time = NOON.replace(year=1601, day=1, hour=0)
            blank = [0, no_time, "", 0, False, no_time]
            for status in ("stay", "withheld"):
                assert await written(settling) == [True, 3, NOON, "Combustion air", 42, True, NOON]
                assert await written(advice(status=status)) == [status == "stay", *blank]


async def test_each_method_gives_its_action(tmp_path):
    four, taken = ua.Variant(4, VariantType.UInt32), []
    calls = [
        (("LockFor", "air", 0.0, "fan"), Lock(setpoint="air", locked=True, note="fan")),
        (("Pause", 60, ""), Pause(for_s=60)),
        (("Resume", ""), Pause(paused=False)),
        (("AcceptMove", four, ""), Respond(move_id=4, decision="accepted")),
        (("DeclineMove", four, "no"), Respond(move_id=4, decision="declined", note="no")),
        (("SetLimit", "air_ratio", 1.1, math.nan, 3600.0, "wet fuel"), LIMIT),
        (("SetBounds", "air", math.nan, 50.0, 60.0, ""), SetBounds(setpoint="air", max=50, for_s=60)),
        (("SetPrice", "gas", 650.0, 60.0, ""), SetPrice(price="gas", value=650, for_s=60)),
        (("End", "price", "gas", ""), End(order="price", name="gas")),
        (("End", "decline", "air", ""), End(order="decline", name="air")),
        (
            ("StopTests", 28800.0, "short staffed"),
            AllowTests(allowed=False, for_s=28800, note="short staffed"),
        ),
        (("AllowTests", ""), AllowTests(allowed=True)),
        (("ResetLearning", "new burners"), ResetLearning(note="new burners")),
    ]
    refused = [
        (("SetLimit", "air_ratio", 1.1, math.inf, 60.0, ""), "Max: Input should be a finite number."),
        (("SetPrice", "gas", 650.0, 0.0, ""), "Seconds: Input should be greater than 0."),
        (("End", "lock", "air", ""), "Order: Input should be 'limit', 'bounds', 'price' or 'decline'."),
    ]

    async def act(action, by, via):
        taken.append(action)

    async def call(client, method, *arguments):
        variants = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
        request = ua.CallMethodRequest(ua.NodeId("Actions", 2), ua.NodeId(f"Actions.{method}", 2), variants)
        return (await client.uaclient.call([request]))[0].StatusCode.name

    async with (
        serving(tmp_path, act, users={"ana": {"password": "secret"}}) as server,
        await visitor(server.endpoint) as reader,
        await visitor(server.endpoint, login=("ana", "secret")) as operator,
    ):
        for arguments, _ in calls:
            assert await call(reader, *arguments) == "BadUserAccessDenied"
            assert await call(operator, *arguments) == "Good"
        for arguments, sentence in refused:
            assert await call(operator, *arguments) == "BadInvalidArgument"
            assert await reader.get_node("ns=2;s=Actions.Refusal").read_value() == sentence
    assert taken == [action for _, action in calls]
