"""Writes a fitted model as plain ONNX, with its card in the metadata."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from advisor.model.card import METADATA_KEY, ModelCard
from advisor.training.fitting.fit import Model
from advisor.training.fitting.judging import Mask


def to_onnx(network: Model, linear: Model, use_linear: Mask, card: ModelCard) -> bytes:
    """Each output comes from the network, or from the linear model where `use_linear` says so."""
    nodes, weights = [], {}
    source = "inputs"
    layers = linear.layers if use_linear.all() else [*network.layers[:-1], network.layers[-1] * ~use_linear]
    for index, layer in enumerate(layers):
        weights[f"weight{index}"], weights[f"bias{index}"] = layer[:-1], layer[-1]
        if index < len(layers) - 1:
            nodes.append(
                helper.make_node("Gemm", [source, f"weight{index}", f"bias{index}"], [f"sum{index}"])
            )
            source = f"hidden{index}"
            nodes.append(helper.make_node("Tanh", [f"sum{index}"], [source]))
    last = len(layers) - 1
    addend = f"bias{last}"
    if use_linear.any() and not use_linear.all():
        direct = linear.layers[0] * use_linear
        weights["direct"], weights[addend] = direct[:-1], weights[addend] + direct[-1]
        nodes.append(helper.make_node("Gemm", ["inputs", "direct", addend], ["linear"]))
        addend = "linear"
    nodes.append(helper.make_node("Gemm", [source, f"weight{last}", addend], ["outputs"]))
    graph = helper.make_graph(
        nodes,
        "surrogate",
        [helper.make_tensor_value_info("inputs", TensorProto.FLOAT, ["n", len(card.inputs)])],
        [helper.make_tensor_value_info("outputs", TensorProto.FLOAT, ["n", len(card.outputs)])],
        [numpy_helper.from_array(value.astype(np.float32), name) for name, value in weights.items()],
    )
    opset = helper.make_opsetid("", 17)
    model = helper.make_model(graph, opset_imports=[opset], ir_version=8, producer_name="advisor")
    helper.set_model_props(model, {METADATA_KEY: card.model_dump_json()})
    return bytes(model.SerializeToString())
