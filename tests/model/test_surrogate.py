import os

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from skl2onnx import to_onnx
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor

from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.surrogate import Surrogate
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.rig import boiler_card

X = np.random.default_rng(0).uniform([30, 20, 0], [50, 60, 100], (50, 3)).round()
Y = np.column_stack(list(boiler_outputs(*X.T).values()))
WEIGHTS = np.array([[1.0, 2], [3, 4], [5, 6]])


def load(folder, model):
    config = load_config(write_boiler(folder))
    config.model.path.write_bytes(model if isinstance(model, bytes) else model.SerializeToString())
    return Surrogate(config)


def linear(batch="n", weights=WEIGHTS, form="whole"):
    ending = {
        "whole": [helper.make_node("Identity", ["product"], ["y"])],
        "flat": [helper.make_node("Reshape", ["product", "flat"], ["y"])],
        "split": [helper.make_node("Split", ["product"], ["y", "z"], axis=1)],
    }[form]
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["x", "w"], ["product"]), *ending],
        "linear",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [batch, len(weights)])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in ending[0].output],
        [
            numpy_helper.from_array(weights.astype(np.float32), "w"),
            numpy_helper.from_array(np.array([-1]), "flat"),
        ],
    )
    return helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "dtype"),
    [
        (MLPRegressor(hidden_layer_sizes=[8], max_iter=20, random_state=0), np.float32),
        (RandomForestRegressor(3, random_state=0), np.float32),
        (LinearRegression(), np.float64),
    ],
)
def test_scikit_learn_models_work_as_exported(tmp_path, estimator, dtype):
    surrogate = load(tmp_path, to_onnx(estimator.fit(X, Y), X[:1].astype(dtype)))
    np.testing.assert_allclose(surrogate.predict(X), estimator.predict(X), rtol=1e-4, atol=1e-4)
    assert np.isnan(surrogate.predict(np.array([[40, np.nan, 20]]))).all()


@pytest.mark.parametrize("shape", [{"batch": 1}, {"batch": 7}, {"form": "flat"}, {"form": "split"}])
def test_a_fixed_batch_a_flat_output_and_several_outputs_work(tmp_path, shape):
    np.testing.assert_allclose(load(tmp_path, linear(**shape)).predict(X), X @ WEIGHTS)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (linear(weights=np.ones((4, 2))), "it takes 4 inputs, and 3 are named"),
        (linear(weights=np.ones((3, 5))), "it gives 5 outputs, and 2 are named"),
        (b"\x80\x04pickled", "a Python pickle"),
        (linear().SerializeToString()[:60], "ONNX"),
    ],
    ids=["inputs", "outputs", "pickle", "cut short"],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, model, message):
    with pytest.raises(InputError, match=f"boiler.onnx: .*{message}"):
        load(tmp_path, model)


def test_a_trained_model_is_matched_by_name(tmp_path):
    load_table = BOILER[BOILER.index("[inputs.load]") : BOILER.index("[inputs.air]")]
    config = load_config(write_boiler(tmp_path, BOILER.replace(load_table, "") + load_table, boiler_card()))
    np.testing.assert_allclose(Surrogate(config).predict(X[:, [1, 2, 0]]), Y, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "version", "message"),
    [
        (BOILER.replace("inputs.damper", "inputs.vane"), 1, "damper"),
        (BOILER.replace("kNm3/h", "kg/s"), 1, "kg/s"),
        (BOILER, 4, "(?i)upgrade"),
    ],
    ids=["name", "unit", "version"],
)
def test_a_trained_model_for_another_config_is_refused(tmp_path, text, version, message):
    config = load_config(write_boiler(tmp_path, text, boiler_card().model_copy(update={"version": version})))
    with pytest.raises(InputError, match=message):
        Surrogate(config)


def test_the_runtime_opens_no_connection(tmp_path):
    assert load(tmp_path, linear())._graph._session.get_providers() == ["CPUExecutionProvider"]
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
