"""An ONNX model, run with its columns in the config's order."""

import hashlib
import os

import numpy as np

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.card import METADATA_KEY, ModelCard

# Read at import. A plant daemon opens no connection that its config does not name.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime


class Surrogate:
    """Safe to call from several threads at once."""

    def __init__(self, config: Config) -> None:
        path = config.model.path
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{config.file}: model.path: cannot read {path}: {error.strerror}. "
                "Correct the path, or build the model with `advisor train`."
            ) from None
        self.digest = hashlib.sha256(content).hexdigest()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        self._input_name = self._session.get_inputs()[0].name
        card = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        self.card = ModelCard.model_validate_json(card) if card else None
        inputs, outputs = list(config.inputs), list(config.outputs)
        model_inputs = [variable.name for variable in self.card.inputs] if self.card else inputs
        model_outputs = [variable.name for variable in self.card.outputs] if self.card else outputs
        self._input_order = None if model_inputs == inputs else [inputs.index(n) for n in model_inputs]
        self._output_order = None if model_outputs == outputs else [model_outputs.index(n) for n in outputs]

    def predict(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to a new `(n, outputs)` array, both in the config's order."""
        if self._input_order is not None:
            inputs = inputs[:, self._input_order]
        feed = {self._input_name: np.ascontiguousarray(inputs, dtype=np.float32)}
        outputs: Floats = self._session.run(None, feed)[0]
        return outputs if self._output_order is None else outputs[:, self._output_order]
