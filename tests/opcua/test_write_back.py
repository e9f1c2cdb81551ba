import asyncio
import logging
import math
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.ua import VariantType
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice import Choices
from advisor.opcua.client.survey import survey
from advisor.opcua.client.targets import Target
from advisor.opcua.client.write_back import WriteBack
from advisor.opcua.values import operator_values, variables
from tests.support.client import config_for
from tests.support.conditions import ADJUSTABLE, NOON, move, outcome
from tests.support.opcua import Cable, advice, boiler_config, running_client, until
from tests.support.plant_server import BOILER_TAGS, HIGH_LIMIT, PlantServer, node

DISPLAY = {
    "valid": ua.Variant(True),
    "beat": ua.Variant(0, VariantType.Int16),
    "status": ua.Variant(-1, VariantType.Int32),
    "reason": ua.Variant(""),
    "air": 0.0,
    "front": ua.Variant([0.0] * 4, VariantType.Float),
}
MAPPING = {
    "Status": "status",
    "Reason": "reason",
    "Setpoints.air.Next": "air",
    "Front.Setpoints.air": "front",
}


@asynccontextmanager
async def writing(folder, timeout_s=20, mapping=MAPPING):
    table = {
        "valid": node("valid"),
        "heartbeat": node("beat"),
        "values": {k: node(v) for k, v in mapping.items()},
    }
    async with PlantServer(BOILER_TAGS | DISPLAY, max_nodes=4) as plant, Cable(plant.port) as plant.cable:
        settings = {"endpoint": plant.cable.endpoint, "timeout_s": timeout_s}
        config = boiler_config(folder, plant=settings, write_back=table, schedule={"interval_s": 0.4})
        plant.config = config
        async with running_client(config) as plant.client:
            await until(plant.client.read)
            yield plant, WriteBack(config, plant.client)


async def test_it_is_off_by_default(tmp_path, plant):
    config = boiler_config(tmp_path, plant={"endpoint": plant.endpoint})
    async with running_client(config) as client:
        await until(client.read)
        await WriteBack(config, client).publish(advice(), 1)
        await WriteBack(config, client).clear()
    assert plant.writes == []


async def test_validity_brackets_the_values_which_take_each_tags_type(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        await write_back.publish(advice(points=2), 2**15 + 3)
        await write_back.clear()
    assert plant.writes == [
        ("valid", False),
        ("status", 2),
        ("reason", ""),
        ("air", 1.25),
        ("front", [1, *[1 + 1 / 256] * 3]),
        ("beat", 3),
        ("valid", True),
        ("valid", False),
    ]
    assert write_back.failures == 0


async def test_withheld_advice_gives_its_reason_and_is_not_valid(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        await write_back.publish(advice(status="withheld"), 1)
    assert plant.writes == [("valid", False), ("status", 0), ("reason", "load is Bad."), ("beat", 1)]
    assert write_back.failures == 0


async def test_a_partial_write_is_never_valid_and_is_logged_once(tmp_path, caplog):
    async with writing(tmp_path) as (plant, write_back):
        caplog.set_level(logging.INFO)
        plant.refused.add("air")
        for cycle in (1, 2, 3):
            await write_back.publish(advice(cycle), cycle)
        assert ("valid", True) not in plant.writes
        assert (plant.get("valid"), plant.get("front")[0], write_back.failures) == (False, 3, 3)
        plant.refused.clear()
        await write_back.publish(advice(4), 4)
        assert (plant.get("valid"), plant.get("air"), plant.sessions_made) == (True, 4.25, 1)
    failing, working = (record.getMessage() for record in caplog.records)
    assert "values.Setpoints.air.Next" in failing and "BadUserAccessDenied" in failing
    assert working == "Write-back works again."


async def test_nothing_changes_while_the_flag_cannot_be_cleared(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        plant.refused.add("valid")
        await write_back.publish(advice(), 1)
    assert (plant.writes, write_back.failures) == ([], 1)


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ({"Front.Setpoints.air": "front"}, "holds 4 entries and the front has 5"),
        ({"Front.Setpoints.air": "air"}, "needs an array tag"),
        ({"Reason": "air"}, "type Float cannot hold text"),
        ({"Cycle": "absent"}, "BadNodeIdUnknown"),
    ],
)
async def test_a_tag_that_cannot_hold_its_value_is_named(tmp_path, caplog, mapping, words):
    async with writing(tmp_path, mapping=mapping) as (plant, write_back):
        await write_back.publish(advice(points=5), 1)
        assert plant.get("valid") is False
    assert words in caplog.text


async def test_a_write_that_timed_out_cannot_land_in_a_later_cycle(tmp_path):
    async with writing(tmp_path, timeout_s=1) as (plant, write_back):
        await write_back.publish(advice(1), 1)
        (first,) = plant.server.iserver._external_sessions.values()
        plant.cable.forget_connections()
        await asyncio.wait_for(write_back.publish(advice(2), 2), 20)
        assert write_back.failures >= 1
        await until(plant.client.read)
        assert not first.is_activated()


async def test_it_follows_a_restart_with_shifted_namespaces(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        await write_back.publish(advice(1), 1)
        await plant.stop()
        await write_back.publish(advice(2), 2)
        await plant.start(shift=1)
        await until(plant.client.read)
        await write_back.publish(advice(3), 3)
        assert (plant.get("air"), plant.get("valid"), write_back.failures) == (3.25, True, 1)


@given(
    st.sampled_from([kind for kind in VariantType if 1 <= kind.value <= 13]),
    st.none() | st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 2**32) | st.text(),
)
def test_a_cast_is_encodable_and_faithful_or_refused(kind, value):
    try:
        variant = Target("values.x", "", type=kind).cast(value)
    except ValueError as error:
        assert "cannot hold" in str(error)
        return
    arrived = ua.ua_binary.variant_from_binary(ua.utils.Buffer(ua.ua_binary.variant_to_binary(variant))).Value
    if kind == VariantType.String:
        assert str("" if value is None else value).startswith(arrived)
    else:
        assert arrived == pytest.approx(math.nan if value is None else value, rel=1e-6, abs=0.5, nan_ok=True)


async def test_a_write_limit_that_the_server_does_not_state_is_found(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        await write_back.publish(advice(points=2), 1)
        plant.max_nodes = 2
        await write_back.publish(advice(points=2), 2)
        assert (write_back.failures, plant.writes[-2:]) == (0, [("beat", 2), ("valid", True)])


async def test_a_write_that_the_server_timed_out_ends_the_session(tmp_path):
    async with writing(tmp_path) as (plant, write_back):
        plant.refused, plant.refusal = {"air"}, ua.StatusCodes.BadTimeout
        await write_back.publish(advice(points=2), 1)
        assert write_back.failures == 1 and ("valid", True) not in plant.writes
        await until(lambda: plant.sessions_made == 2)


@pytest.mark.parametrize("answer", [ua.StatusCodes.GoodClamped | HIGH_LIMIT, HIGH_LIMIT, 0x0FF00000])
async def test_a_write_that_is_not_plainly_good_is_never_valid(tmp_path, answer):
    async with writing(tmp_path) as (plant, write_back):
        plant.refused, plant.refusal = {"air"}, answer
        await write_back.publish(advice(points=2), 1)
        assert (plant.get("valid"), write_back.failures) == (False, 1)


@pytest.mark.parametrize(
    ("read", "written"),
    [
        ({"node": "/Boiler/air"}, node("air")),
        ({"node": node("air")}, "/Boiler/air"),
        ({"node": "/Boiler/front", "index": 1}, node("front")),
        ({"node": node("front"), "index": 1}, node("front[1]")),
    ],
)
async def test_a_node_that_is_read_is_never_written_however_it_is_named(tmp_path, caplog, read, written):
    table = {"valid": node("valid"), "heartbeat": node("beat"), "values": {"Setpoints.air.Next": written}}
    async with PlantServer(BOILER_TAGS | DISPLAY) as plant:
        array = plant.server.get_node(ua.NodeId("front", plant.index))
        await (await array.add_variable(ua.NodeId("front[1]", plant.index), "front[1]", 0.0)).set_writable()
        config = config_for(tmp_path, plant, {"write_back": table, "signals": {"watched": read}})
        async with running_client(config) as client:
            await WriteBack(config, client).publish(advice(), 1)
    assert plant.writes == [("valid", False), ("beat", 1)]
    assert "it is the tag 'watched', which the advisor reads" in caplog.text


async def test_every_published_value_can_be_written_with_a_move_and_without(tmp_path):
    config = boiler_config(tmp_path, **ADJUSTABLE)
    blanks = {"String": "", "DateTime": NOON, "Boolean": False}
    tags = {
        each.path: ua.Variant([0] * 3 if each.is_array else blanks.get(each.type.name, 0), each.type)
        for each in variables(config)
        if not each.path.startswith("Outlook.")
    }
    table = {"valid": node("valid"), "heartbeat": node("beat"), "values": {path: node(path) for path in tags}}
    settling = advice(move=move("settling", settles_at=NOON), last_move=outcome())
    async with PlantServer(BOILER_TAGS | DISPLAY | tags) as plant:
        config = config_for(tmp_path, plant, {"write_back": table, **ADJUSTABLE})
        async with running_client(config) as client:
            write_back, seen = WriteBack(config, client), []
            for each in (settling, advice(status="stay")):
                await write_back.publish(each, 1, operator_values(config, each, Choices()))
                seen.append(
                    [
                        plant.get(f"Move.{part}")
                        for part in ("Step2.Label", "Step2.Entered", "Steps", "SettlesAt")
                    ]
                )
        assert (write_back.failures, plant.get("valid")) == (0, True)
    assert seen == [["Combustion air", True, 2, NOON], ["", False, 0, datetime(1601, 1, 1, tzinfo=UTC)]]


def test_a_time_goes_into_a_numeric_tag_as_seconds_since_1970():
    assert Target("values.Move.SettlesAt", "", type=VariantType.UInt32).cast(NOON).Value == NOON.timestamp()
    with pytest.raises(ValueError, match="cannot hold a time"):
        Target("values.Move.SettlesAt", "", type=VariantType.Float).cast(NOON)


async def limit_text(plant, tag, length, is_stated):
    """Makes the server refuse longer text, as a controller does."""
    variable = plant.server.get_node(ua.NodeId(tag, plant.index))
    if is_stated:
        await variable.add_property(0, "MaxStringLength", ua.Variant(length, VariantType.UInt32))
    plant.longest_text[tag] = length


@pytest.mark.parametrize(("length", "is_stated", "kept"), [(70, True, 70), (80, False, 80), (70, False, 64)])
async def test_a_long_note_is_cut_to_its_tag(tmp_path, length, is_stated, kept):
    async with writing(tmp_path, mapping={"Notes": "reason"}) as (plant, write_back):
        await limit_text(plant, "reason", length, is_stated)
        await write_back.publish(advice(), 1, {"Notes": "é" * 200})
        assert (plant.get("valid"), plant.get("reason")) == (True, "é" * (kept // 2))
        assert write_back.failures == 0


async def test_a_code_is_never_cut_and_check_says_so(tmp_path):
    async with writing(tmp_path, mapping={"Health": "reason"}) as (plant, write_back):
        await limit_text(plant, "reason", 10, is_stated=True)
        await write_back.publish(advice(health="maintenance_required"), 1)
        assert (plant.get("valid"), plant.get("reason")) == (False, "")
        (problem,) = (await survey(plant.config, plant.endpoint)).problems
    assert "holds 10 bytes, too few for" in problem
