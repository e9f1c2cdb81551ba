"""Runs an ONNX graph as `(n, inputs)` to `(n, outputs)`, however its exporter laid the tensors out."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.onnx_file import OnnxFile, UnusableModel

# Read at import. A plant daemon opens no connection that its config does not name.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

_FLOAT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}
_WHOLE_TYPES = {"tensor(int32)": np.int32, "tensor(int64)": np.int64}  # as pandas types whole numbers
_INPUT_TYPES = {**_FLOAT_TYPES, **_WHOLE_TYPES}
_FATAL_ONLY = 4  # exporters declare wrong output shapes, which would otherwise be logged on every call
_OTHER_FORMATS = {
    b"PK": "a PyTorch or Keras archive",
    b"\x89HDF": "a Keras HDF5 file",
    b"\x80": "a Python pickle",
    b"version https://git-lfs": "a Git LFS pointer",
}


class Graph:
    """Call `fit_to` once; from then on `run` is safe in several threads at once."""

    def __init__(self, file: OnnxFile) -> None:
        self._session = _open(file)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._feeds: list[tuple[str, Any, slice | int]] = []  # tensor, type, and its columns
        self._results: list[str] = []
        self._batch: int | None = None  # where the graph takes only one size
        self._unbatched = False
        self.by_order: list[str] = []  # "inputs" or "outputs", where only their order says which is which
        self.moved: list[str] = []  # tensors taken out of the file's order for a name spelt another way

    def fit_to(
        self, inputs: Sequence[str], outputs: Sequence[str], probes: Floats, columns: Mapping[str, str]
    ) -> None:
        """Check the graph against the names of its columns, by running it on a few `(n, inputs)` probes.

        `columns` gives a variable's name in the export, which a tensor may bear instead.
        """
        self._plan_inputs(inputs, self._in_order_of("inputs", inputs, self._session.get_inputs(), columns))
        self._plan_outputs(self._in_order_of("outputs", outputs, self._session.get_outputs(), columns))
        try:
            alone = np.vstack([self.run(probe[None]) for probe in probes])
            again = np.vstack([self.run(probe[None]) for probe in probes])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise UnusableModel(
                f"it does not run on a row of {len(inputs)} inputs ({_gist(error)}). Export it again for a "
                f"float input of shape (n, {len(inputs)})"
            ) from None
        if alone.shape[1] != len(outputs):
            raise UnusableModel(
                f"it gives {alone.shape[1]} outputs, and {len(outputs)} are named ({_listed(outputs)}). "
                "List one [outputs.NAME] for each of its columns, in its order"
            )
        if not _agree(alone, again):
            raise UnusableModel(
                "it gives different answers for the same inputs. Export it for inference, with dropout off "
                "(`model.eval()` in PyTorch)"
            )
        try:
            together = self.run(probes)
        except Exception:
            # The exporter left the batch size open in the signature, but fixed it inside.
            self._batch = 1
            return
        if not _agree(alone, together):
            raise UnusableModel(
                "its answer for a row depends on the other rows. Export it for inference (`model.eval()` in "
                "PyTorch), with one row of outputs for each row of inputs"
            )

    @property
    def input_type(self) -> Any:
        """Inputs of this type need no copy, and lose no precision that the graph would use."""
        return np.result_type(np.float32, *(kind for _, kind, _ in self._feeds))

    def run(self, x: Floats) -> Floats:
        if self._batch is None:
            return self._run_once(x)
        padded = np.resize(x, (-(-len(x) // self._batch), self._batch, x.shape[1]))
        return np.vstack([self._run_once(batch) for batch in padded])[: len(x)]

    def _run_once(self, x: Floats) -> Floats:
        rows = x[0] if self._unbatched else x
        feed = {name: _as_type(rows[..., part], kind) for name, kind, part in self._feeds}
        parts: list[Floats] = [part.reshape(len(x), -1) for part in self._session.run(self._results, feed)]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _in_order_of(
        self, table: str, names: Sequence[str], tensors: list[Any], columns: Mapping[str, str]
    ) -> list[Any]:
        """By name where there is a tensor for each variable. One that is left over takes the place left."""
        own = [tensor.name for tensor in tensors]
        places = _places(names, own, columns) if len(own) == len(names) else {}
        if len(names) - len(places) > 1:
            if any(own[place] != name for name, place in places.items()):
                raise UnusableModel(
                    f"its {table} are named {_listed(own)}, which fit only some of the config's "
                    f"({_listed(names)}), and in another order. Give each of [{table}] the name of its "
                    "tensor, or list them in the model's order"
                )
            self.by_order.append(table)
        if not places or table in self.by_order:
            return tensors
        vacant = min(set(range(len(names))) - set(places.values()), default=0)
        ordered = sorted(tensors, key=lambda tensor: places.get(tensor.name, vacant))
        if set(own) != set(names):
            self.moved += [new.name for new, old in zip(ordered, own, strict=True) if new.name != old]
        return ordered

    def _plan_inputs(self, names: Sequence[str], tensors: list[Any]) -> None:
        self._unbatched = len(tensors) == 1 and len(names) > 1 and len(tensors[0].shape) == 1
        taken = 0
        for tensor in tensors:
            shape = [1, *tensor.shape] if self._unbatched else tensor.shape
            if tensor.type not in _INPUT_TYPES or len(shape) > 2:
                raise UnusableModel(
                    f"its input '{tensor.name}' is {tensor.type} of shape {tensor.shape}. Export a "
                    f"steady-state model that takes float32 or float64 of shape (n, {len(names)})"
                )
            if shape and isinstance(shape[0], int) and shape[0] > 0:
                self._batch = shape[0]
            declared = shape[1] if len(shape) == 2 else None
            width = declared if isinstance(declared, int) else len(names) if len(tensors) == 1 else 1
            part = taken if len(shape) == 1 else slice(taken, taken + width)
            self._feeds.append((tensor.name, _INPUT_TYPES[tensor.type], part))
            taken += width
        if taken != len(names):
            raise UnusableModel(
                f"it takes {taken} inputs, and {len(names)} are named ({_listed(names)}). "
                "List one [inputs.NAME] for each of its columns, in its order"
            )

    def _plan_outputs(self, tensors: list[Any]) -> None:
        for tensor in tensors:
            if tensor.type not in _FLOAT_TYPES:
                raise UnusableModel(
                    f"its output '{tensor.name}' is {tensor.type}, as a classifier's would be. Export a "
                    "regressor with float32 or float64 outputs"
                )
            self._results.append(tensor.name)


def _open(file: OnnxFile) -> Any:
    options = onnxruntime.SessionOptions()
    # With one thread there is no pool to spin between calls. Callers bring their own threads.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _FATAL_ONLY
    with file.private_weights() as folder:
        options.add_session_config_entry("session.model_external_initializers_file_folder_path", folder)
        try:
            return onnxruntime.InferenceSession(
                file.content, options, providers=["CPUExecutionProvider"], enable_fallback=False
            )
        except Exception as error:
            raise UnusableModel(_why_unreadable(file.content, error)) from None


def _why_unreadable(content: bytes, error: Exception) -> str:
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            return f"this is {kind}, not ONNX. Export the model to ONNX, and give that file"
    text = str(error).lower()
    if re.search(r"external|\.data|no such file|not a directory", text):
        cure = (
            "Copy the whole of its .data file along with it, or export it as one file "
            "(`external_data=False` in PyTorch)"
        )
    elif "ir version" in text or "opset" in text:
        cure = "Export it for an older opset, such as 17, or upgrade onnxruntime"
    elif "not_implemented" in text or "not a registered" in text:
        cure = "Export it as float32, with standard ONNX operators only"
    elif "type error" in text:
        cure = "Export it for float32 inputs: with scikit-learn, `to_onnx(model, X[:1].astype('float32'))`"
    elif not content or re.search("protobuf|(no|not have a) graph", text):
        return "the file is damaged, or is not ONNX. Copy it again, or build it with `advisor train`"
    else:
        cure = "Export it again, for float32 inputs"
    return f"ONNX Runtime cannot load it ({_gist(error)}). {cure}"


def _places(names: Sequence[str], tensors: Sequence[str], columns: Mapping[str, str]) -> dict[str, int]:
    """For each tensor that names just one variable, the place of that variable. The closest spelling wins."""
    places: dict[str, int] = {}
    in_export = [columns.get(name, name) for name in names]
    for spell, known in (
        (str, names),
        (str, in_export),
        (_plain, names),
        (_plain, in_export),
        (_bare, names),
    ):
        ours, theirs = list(map(spell, known)), list(map(spell, tensors))
        for tensor, text in zip(tensors, theirs, strict=True):
            if (
                text
                and ours.count(text) == 1 == theirs.count(text)
                and ours.index(text) not in places.values()
            ):
                places.setdefault(tensor, ours.index(text))
    return places


def _plain(name: str) -> str:
    """Exporters replace spaces and marks with underscores, and TensorFlow appends ":0"."""
    return re.sub(r":0$|[\W_]", "", name.casefold())


def _bare(name: str) -> str:
    """Without a unit, as in "Air (t/h)"."""
    return _plain(re.sub(r"[(\[].*[)\]]$", "", name))


def _as_type(values: Floats, kind: Any) -> Any:
    if kind in (np.int32, np.int64):
        values = np.rint(np.nan_to_num(values.astype(float)).clip(-(2**31), 2**31 - 1))
    return np.ascontiguousarray(values, dtype=kind)


def _agree(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    size = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(axis=0)
    return bool(np.allclose(first, second, rtol=0, atol=1e-3 * size + 1e-4, equal_nan=True))


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[-200:]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
