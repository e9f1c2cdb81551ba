"""The other ways in which servers name states and define structures."""

import struct

from asyncua import ua
from asyncua.common.structures104 import new_struct, new_struct_field

from tests.support.client import both_modes, config_for, faults
from tests.support.opcua import running_client, until
from tests.support.plant_server import BOILER_TAGS, PlantServer, node

OFF, ON = ua.LocalizedText("Off"), ua.LocalizedText("On")


async def test_states_are_named_by_any_of_the_standard_properties(tmp_path):
    named_by = {
        "listed": (ua.Variant(1, ua.VariantType.UInt16), {"EnumStrings": [OFF, ON]}),
        "valued": (ua.Variant(1), {"EnumValues": [ua.EnumValueType(9, OFF), ua.EnumValueType(1, ON)]}),
        "two": (ua.Variant(True), {"FalseState": OFF, "TrueState": ON}),
        "local": (ua.Variant(ON), {}),
    }
    tables = {
        "signals": {name: {"node": node(name)} for name in named_by},
        "steady_state": {"running": " and ".join(f"{name} == 'on'" for name in named_by)},
    }
    async with PlantServer(BOILER_TAGS | {name: value for name, (value, _) in named_by.items()}) as plant:
        for name, (_, properties) in named_by.items():
            for key, value in properties.items():
                await plant.server.get_node(ua.NodeId(name, plant.index)).add_property(
                    plant.index, key, value
                )
        config = config_for(tmp_path, plant, tables)
        async with running_client(config) as client:
            readings = await client.read()
            assert [readings[name].text for name in named_by] == ["On"] * 4
            await plant.set("listed", 2)
            assert "state 2, which has no name" in faults(config, await client.read())["listed"].message


async def test_a_structure_is_read_by_its_present_definition(tmp_path, plant):
    fields = [new_struct_field(name, ua.VariantType.Float) for name in ("SP", "PV")]
    kind, _ = await new_struct(plant.server, plant.index, "Loop", fields)
    definition = await kind.read_data_type_definition()

    def holding(*numbers):
        return ua.ExtensionObject(definition.DefaultEncodingId, struct.pack(f"<{len(numbers)}f", *numbers))

    loop = await plant.folder.add_variable(
        ua.NodeId("FIC", plant.index), "FIC", holding(45, 44), datatype=kind.nodeid
    )
    config = config_for(tmp_path, plant, {"inputs": {"air": {"node": node("FIC"), "field": "PV"}}})
    async with running_client(config) as client:
        assert (await client.read())["air"].value == 44
        definition.Fields.reverse()
        await kind.write_data_type_definition(definition)
        await loop.write_value(holding(43, 45))
        assert (await client.read())["air"].value == 43
        await loop.write_value(holding(1, 43, 45))
        assert "does not fit its definition" in faults(config, await client.read())["air"].message


async def test_a_tag_that_is_given_another_structure_is_read_by_that_one(tmp_path, plant):
    async def typed(**numbers):
        fields = [new_struct_field(name, ua.VariantType.Float) for name in numbers]
        kind, _ = await new_struct(plant.server, plant.index, "".join(numbers), fields)
        encoding = (await kind.read_data_type_definition()).DefaultEncodingId
        return kind.nodeid, ua.ExtensionObject(encoding, struct.pack("<2f", *numbers.values()))

    (old, before), (new, after) = await typed(SP=45, PV=44), await typed(PV=43, SP=45)
    loop = await plant.folder.add_variable(ua.NodeId("FIC", plant.index), "FIC", before, datatype=old)
    config = config_for(tmp_path, plant, {"inputs": {"air": {"node": node("FIC"), "field": "PV"}}})
    async with running_client(config) as client:
        assert (await client.read())["air"].value == 44
        await loop.delete()
        await plant.folder.add_variable(loop.nodeid, "FIC", after, datatype=new)
        assert (await client.read())["air"].value == 43


@both_modes
async def test_states_that_are_numbered_anew_keep_their_meaning(tmp_path, plant, read):
    mode = await plant.folder.add_variable(ua.NodeId("Mode", plant.index), "Mode", 1)
    names = await mode.add_property(plant.index, "EnumStrings", [OFF, ON])
    tables = {"signals": {"mode": {"node": node("Mode")}}, "steady_state": {"running": "mode == 'on'"}}
    async with running_client(config_for(tmp_path, plant, tables, read=read)) as client:

        async def is_served_by_the_subscription():
            plant.reads.clear()
            return await client.read() and "FT101.PV" not in plant.reads

        await until(lambda: read == "poll" or is_served_by_the_subscription())
        assert (await client.read())["mode"].text == "On"
        await names.write_value([ON, OFF])
        await mode.write_value(0)
        assert (await client.read())["mode"].text == "On"
