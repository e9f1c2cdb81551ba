"""A made-up plant of any width: 8 setpoints, and the other tags half measured inputs and half outputs."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import onnx
from asyncua import Server, ua
from onnx import TensorProto, helper, numpy_helper

from tests.support.plants import free_port

_SETPOINTS = 8
_HIDDEN = 64
_LEVEL = 50.0  # of every tag

# Every iteration is run, so that each width gets the same search.
_CONFIG = """
name = "wide"
plant.security = "none"
publish.security = "none"
model.path = "wide.onnx"
schedule = { interval_s = 1, deadline_s = 1, valid_for_s = 10 }
steady_state = { window_s = 2, sample_s = 0.2 }
optimizer.patience = 0
objectives.first.minimize = "y0"
objectives.second.minimize = "y1"
constraints.third = { value = "y2", max = 100 }
"""


@asynccontextmanager
async def wide_plant(folder: Path, tags: int) -> AsyncIterator[tuple[Path, str]]:
    """Serves it, with noise on every tag. Gives the path of its config, and its endpoint."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    inputs, outputs = [f"x{i}" for i in range(tags // 2)], [f"y{i}" for i in range(tags - tags // 2)]
    folder.mkdir()
    _write_model(folder / "wide.onnx", len(inputs), len(outputs))
    tables = [
        f'[{"inputs" if name in inputs else "outputs"}.{name}]\nnode = "ns=2;s={name}"'
        for name in inputs + outputs
    ]
    tables[:_SETPOINTS] = [f"{table}\nbounds = [0, 100]" for table in tables[:_SETPOINTS]]
    (folder / "wide.toml").write_text(_CONFIG + "\n".join(tables))

    server, endpoint = Server(), f"opc.tcp://127.0.0.1:{free_port()}"
    await server.init()
    server.set_endpoint(endpoint)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace("urn:wide")
    nodes = [ua.NodeId(name, index) for name in inputs + outputs]
    for node in nodes:
        await server.nodes.objects.add_variable(node, str(node.Identifier), _LEVEL)

    async def add_noise() -> None:
        random = np.random.default_rng(0)
        while True:
            for node, value in zip(nodes, random.normal(_LEVEL, 0.02, tags).tolist(), strict=True):
                await server.write_attribute_value(node, ua.DataValue(ua.Variant(value)))
            await asyncio.sleep(0.2)

    async with server:
        noise = asyncio.create_task(add_noise())
        try:
            yield folder / "wide.toml", endpoint
        finally:
            noise.cancel()


def _write_model(path: Path, inputs: int, outputs: int) -> None:
    """A random tanh network that gives the common level where every input is at it."""
    random = np.random.default_rng(0)
    first = random.normal(0, 0.005, (inputs, _HIDDEN))
    weights = {
        "first": first,
        "centre": -_LEVEL * first.sum(axis=0),
        "second": random.normal(0, 1, (_HIDDEN, outputs)),
        "level": np.full(outputs, _LEVEL),
    }
    graph = helper.make_graph(
        [
            helper.make_node("Gemm", ["x", "first", "centre"], ["summed"]),
            helper.make_node("Tanh", ["summed"], ["hidden"]),
            helper.make_node("Gemm", ["hidden", "second", "level"], ["y"]),
        ],
        "wide",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", inputs])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", outputs])],
        [numpy_helper.from_array(value.astype(np.float32), name) for name, value in weights.items()],
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)
