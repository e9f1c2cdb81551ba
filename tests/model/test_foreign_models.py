"""Models that other tools exported: the names and types of their tensors, and weights in a second file."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from skl2onnx import to_onnx
from sklearn.ensemble import RandomForestRegressor

from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.column_order import compare_orders
from advisor.model.surrogate import Surrogate
from tests.support.commands import advisor
from tests.support.plant_server import PlantServer
from tests.support.plants import BOILER, write_boiler

CONFIG = """
name = "unit"
model.path = "plant.onnx"
inputs.load = {nominal = 40, column = "FT-101.PV"}
inputs.air = {nominal = 50, bounds = [20, 60]}
inputs.damper = {nominal = 10}
outputs = {fuel = {}, nox = {}}
objectives.cost.minimize = "fuel"
"""
SLOPES = np.array([[0.08, 1.0], [0.02, 2.0], [0.01, -0.5]])  # of fuel and nox on load, air and damper
X = np.random.default_rng(0).uniform([30, 20, 0], [50, 60, 30], (60, 3)).round(1)


def linear(inputs, outputs, slopes, kind=TensorProto.FLOAT):
    """One tensor for all columns where one name is given, or else one for each."""
    width = len(slopes) // len(inputs)
    nodes = [
        helper.make_node("Concat", inputs, ["joined"], axis=1),
        helper.make_node("Cast", ["joined"], ["floats"], to=TensorProto.FLOAT),
        helper.make_node("MatMul", ["floats", "w"], ["product"]),
        helper.make_node("Split", ["product"], outputs, axis=1),
    ]
    graph = helper.make_graph(
        nodes,
        "linear",
        [helper.make_tensor_value_info(name, kind, ["n", width]) for name in inputs],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(slopes.astype(np.float32), "w")],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def load(folder, model, text=CONFIG, **saving):
    (folder / "plant.toml").write_text(text)
    onnx.save(model, folder / "plant.onnx", **saving)
    return Surrogate(load_config(folder / "plant.toml"))


@pytest.mark.parametrize(
    "names",
    [
        ["Air", "Damper", "Load"],
        ["air:0", "DAMPER", "FT_101_PV"],
        ["Air (t/h)", "vane", "load"],
    ],
)
def test_tensors_are_matched_by_name_however_it_is_spelt(tmp_path, names):
    surrogate = load(tmp_path, linear(names, ["NOx", "Fuel"], SLOPES[[1, 2, 0], ::-1]))
    np.testing.assert_allclose(surrogate.predict(X), X @ SLOPES, rtol=1e-5)
    assert surrogate.by_order == []


def test_names_that_fit_in_part_must_not_contradict_the_order(tmp_path):
    assert load(tmp_path, linear(["a", "Air", "c"], ["y"], SLOPES)).by_order == ["inputs", "outputs"]
    with pytest.raises(InputError, match=r"inputs are named Air, b, c, .* \(load, air, damper\)"):
        load(tmp_path, linear(["Air", "b", "c"], ["y"], SLOPES))


@pytest.mark.parametrize("kind", [TensorProto.INT32, TensorProto.INT64])
def test_an_input_of_whole_numbers_is_rounded(tmp_path, kind):
    surrogate = load(tmp_path, linear(["load", "air", "damper"], ["y"], SLOPES, kind))
    np.testing.assert_allclose(
        surrogate.predict(X.astype(surrogate.input_type)), X.round() @ SLOPES, rtol=1e-5
    )


def test_a_sound_file_that_the_runtime_refuses_is_not_called_damaged(tmp_path):
    forest = RandomForestRegressor(2, max_depth=2, random_state=0).fit(X, X[:, 0])
    with pytest.raises(InputError, match=r"Type Error.*tensor\(double\).*for float32 inputs") as refusal:
        load(tmp_path, to_onnx(forest, X[:1]))
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("name", ["plant.onnx.data", "weights.bin"])
def test_weights_copied_over_the_live_models_change_nothing_until_it_is_loaded_again(tmp_path, name):
    # The runtime repacks the weights of a product, but reads those of a sum from the file at each call.
    model, terms = linear(["x"], ["y"], SLOPES), np.ones((4096, 1, 2), np.float32)
    model.graph.node[-1].input[0] = "mean"
    model.graph.node.insert(3, helper.make_node("Add", ["product", "terms"], ["sums"]))
    model.graph.node.insert(4, helper.make_node("ReduceMax", ["sums"], ["mean"], axes=[0], keepdims=0))
    model.graph.initializer.append(numpy_helper.from_array(terms, "terms"))
    live = load(tmp_path, model, save_as_external_data=True, location=name)
    config = load_config(tmp_path / "plant.toml")

    (tmp_path / name).write_bytes((5 * terms).tobytes())
    np.testing.assert_allclose(live.predict(X), X @ SLOPES + 1, rtol=1e-5)
    reloaded = Surrogate(config)
    np.testing.assert_allclose(reloaded.predict(X), X @ SLOPES + 5, rtol=1e-5)
    assert reloaded.identity != live.identity

    (tmp_path / name).write_bytes(terms.tobytes()[:100])
    np.testing.assert_allclose(live.predict(X), X @ SLOPES + 1, rtol=1e-5)
    with pytest.raises(InputError, match=r"Copy the whole of its \.data file"):
        Surrogate(config)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=r"Copy the whole of its \.data file"):
        Surrogate(config)


@pytest.mark.parametrize(
    ("inputs", "outputs", "said"),
    [
        ([0, 1, 2], [0, 1], "OK: no problem found"),
        ([1, 2, 0], [0, 1], "far better with [inputs] in the order air, damper, load. "),
        ([0, 1, 2], [1, 0], "far better with [outputs] in the order nox, fuel. "),
        ([1, 0, 2], [1, 0], "[inputs] in the order air, load, damper and [outputs] in the order nox, fuel"),
    ],
)
async def test_check_finds_the_order_that_fits_an_export(tmp_path, inputs, outputs, said):
    load(tmp_path, linear(["x"], ["y"], SLOPES[inputs][:, outputs]))
    measured = X @ SLOPES * np.random.default_rng(1).normal(1.01, 0.005, (60, 2))
    header = "FT-101.PV,air,damper,fuel,nox"
    np.savetxt(tmp_path / "export.csv", np.hstack([X, measured]), "%.4f", ",", header=header, comments="")
    status, output = await advisor("check", tmp_path / "plant.toml", tmp_path / "export.csv")
    assert said in output
    assert status == (0 if "OK" in said else 2)


def test_among_many_inputs_an_exchanged_pair_is_found_and_a_mere_bias_is_not_blamed_on_the_order(tmp_path):
    random = np.random.default_rng(2)
    text = CONFIG.replace("outputs =", "".join(f"inputs.x{at} = {{}}\n" for at in range(9)) + "outputs =")
    slopes, x = random.normal(size=(12, 2)), random.uniform(1, 2, (200, 12)) * np.arange(1, 13)
    order = (0, 1, 9, 3, 4, 5, 6, 7, 8, 2, 10, 11)
    _, better = compare_orders(load(tmp_path, linear(["x"], ["y"], slopes[list(order)]), text), x, x @ slopes)
    assert better.inputs == order
    assert compare_orders(load(tmp_path, linear(["x"], ["y"], slopes), text), x, 1.1 * x @ slopes)[1] is None


async def test_check_tests_the_order_against_the_plants_readings(tmp_path):
    async with PlantServer() as plant:
        text = BOILER.replace("opc.tcp://127.0.0.1:4840", plant.endpoint)
        _, output = await advisor("check", write_boiler(tmp_path, text), "--connect")
        assert "OK: no problem found" in output
        table = text[text.index("[inputs.load]") : text.index("[inputs.air]")]
        path = write_boiler(tmp_path, text.replace(table, "") + table)
        _, output = await advisor("check", path, "--connect")
    assert "readings far better with [inputs] in the order load, air, damper" in output
    assert "OK" not in output
