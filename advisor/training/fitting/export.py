"""Writes a fitted model as plain ONNX, with its card in the metadata."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from advisor.advice.belief.basis import FARTHEST
from advisor.model.card import METADATA_KEY, ModelCard
from advisor.training.fitting.model import Model


def to_onnx(model: Model, card: ModelCard) -> bytes:
    """The straight part comes first, and each network's last layer and each polynomial adds to it."""
    weights = {"slopes": model.straight[:-1]}
    weights["constant"] = model.straight[-1] + sum(layers[-1][-1] for layers in model.networks)
    totals = [*(f"total{index}" for index in range(len(model.networks) + len(model.polynomials))), "outputs"]
    nodes = [helper.make_node("Gemm", ["inputs", "slopes", "constant"], [totals[0]])]
    for index, layers in enumerate(model.networks):
        source = "inputs"
        for depth, layer in enumerate(layers[:-1]):
            weight, bias, total, hidden = (
                f"{part}{index}_{depth}" for part in ("weight", "bias", "sum", "hidden")
            )
            weights[weight], weights[bias] = layer[:-1], layer[-1]
            nodes.append(helper.make_node("Gemm", [source, weight, bias], [total]))
            nodes.append(helper.make_node("Tanh", [total], [hidden]))
            source = hidden
        weights[f"last{index}"] = layers[-1][:-1]
        nodes.append(helper.make_node("Gemm", [source, f"last{index}", totals[index]], [totals[index + 1]]))
    constants = []
    for index, polynomial in enumerate(model.polynomials, len(model.networks)):
        # One more column of z is always 1, to pad the shorter products.
        scaling = np.column_stack([polynomial.scaling, np.eye(len(polynomial.scaling))[-1]])
        weights |= {
            f"scale{index}": scaling[:-1],
            f"shift{index}": scaling[-1],
            f"last{index}": polynomial.weights,
        }
        weights |= {"low": np.array(-FARTHEST), "high": np.array(FARTHEST)}
        nodes.append(helper.make_node("Gemm", ["inputs", f"scale{index}", f"shift{index}"], [f"far{index}"]))
        nodes.append(helper.make_node("Clip", [f"far{index}", "low", "high"], [f"near{index}"]))
        nodes.append(helper.make_node("Transpose", [f"near{index}"], [f"z{index}"]))
        product = ""
        for depth, factors in enumerate(polynomial.factors):
            rows, factor, longer = (f"{part}{index}_{depth}" for part in ("rows", "factor", "product"))
            constants.append(numpy_helper.from_array(factors.astype(np.int64), rows))
            nodes.append(helper.make_node("Gather", [f"z{index}", rows], [factor]))
            nodes += [helper.make_node("Mul", [product, factor], [longer])] if product else []
            product = longer if product else factor
        nodes.append(
            helper.make_node("Gemm", [product, f"last{index}", totals[index]], [totals[index + 1]], transA=1)
        )
    constants += [numpy_helper.from_array(value.astype(np.float32), name) for name, value in weights.items()]
    graph = helper.make_graph(
        nodes,
        "surrogate",
        [helper.make_tensor_value_info("inputs", TensorProto.FLOAT, ["n", len(card.inputs)])],
        [helper.make_tensor_value_info("outputs", TensorProto.FLOAT, ["n", len(card.outputs)])],
        constants,
    )
    opset = helper.make_opsetid("", 17)
    file = helper.make_model(graph, opset_imports=[opset], ir_version=8, producer_name="advisor")
    helper.set_model_props(file, {METADATA_KEY: card.model_dump_json()})
    return bytes(file.SerializeToString())
