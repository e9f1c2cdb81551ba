"""A small boiler whose model is known exactly, for tests of anything that needs a plant."""

import socket

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from advisor.config import load_config
from advisor.model.card import METADATA_KEY
from advisor.model.plant import PlantModel

BOILER = """
name = "boiler"

[plant]
endpoint = "opc.tcp://127.0.0.1:4840"
security = "none"

[model]
path = "boiler.onnx"

[inputs.load]
node = "nsu=urn:site:dcs;s=FT101.PV"
unit = "t/h"
nominal = 40

[inputs.air]
node = "nsu=urn:site:dcs;s=FIC102.PV"
unit = "kNm3/h"
nominal = 44
bounds = [20, 60]
max_move = 2

[inputs.damper]
node = "nsu=urn:site:dcs;s=ZIC104.PV"
unit = "%"
nominal = 20
bounds = [0, 100]
max_move = 10

[outputs.fuel]
node = "nsu=urn:site:dcs;s=FT103.PV"
unit = "t/h"

[outputs.nox]
unit = "mg/m3"

[objectives.efficiency]
maximize = "100 * load / (13.6 * fuel)"
unit = "%"

[objectives.emissions]
minimize = "nox"
unit = "mg/m3"

[constraints.air_ratio]
value = "air / (9.5 * fuel)"
min = 1.05
max = 1.4

[optimizer]
swarm_size = 300
iterations = 30
archive_size = 40

[steady_state]
window_s = 0

[publish]
endpoint = "opc.tcp://127.0.0.1:4841"
security = "none"
"""

# outputs = inputs @ LINEAR + (inputs @ MIX + SHIFT)**2 @ SQUARE + CONSTANT
_MIX = [[-0.75, -1.2, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
_SHIFT = [0.0, 0.0, -60.0]
_SQUARE = [[0.0012, 0.0], [0.0, 0.12], [0.00006, 0.002]]
_LINEAR = [[0.08, 0.5], [0.0, 0.0], [0.0, 0.0]]
_CONSTANT = [0.0, 40.0]


def boiler_outputs(load, air, damper):
    """More air costs fuel and cuts NOx; the damper is best at 60 for both."""
    inputs = np.stack(np.broadcast_arrays(load, air, damper), axis=-1).astype(float)
    outputs = inputs @ _LINEAR + (inputs @ _MIX + _SHIFT) ** 2 @ _SQUARE + _CONSTANT
    return {"fuel": outputs[..., 0], "nox": outputs[..., 1]}


def write_boiler_model(path, card=None):
    weights = {"mix": _MIX, "shift": _SHIFT, "square": _SQUARE, "linear": _LINEAR, "constant": _CONSTANT}
    graph = helper.make_graph(
        [
            helper.make_node("Gemm", ["x", "mix", "shift"], ["mixed"]),
            helper.make_node("Mul", ["mixed", "mixed"], ["squared"]),
            helper.make_node("Gemm", ["x", "linear", "constant"], ["base"]),
            helper.make_node("Gemm", ["squared", "square", "base"], ["y"]),
        ],
        "boiler",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 3])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", 2])],
        [numpy_helper.from_array(np.array(value, np.float32), name) for name, value in weights.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    if card is not None:
        helper.set_model_props(model, {METADATA_KEY: card.model_dump_json()})
    onnx.save(model, path)


def write_boiler(folder, text=BOILER, card=None):
    """Write the config and its model into `folder`, and return the config's path."""
    write_boiler_model(folder / "boiler.onnx", card)
    path = folder / "boiler.toml"
    path.write_text(text, encoding="utf-8")
    return path


def boiler(folder, card=None, **overrides):
    """The boiler's PlantModel, with tables of its config overridden: `schedule={"interval_s": 1}`."""
    return PlantModel(load_config(write_boiler(folder, card=card), overrides))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
