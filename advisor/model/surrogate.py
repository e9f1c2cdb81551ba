"""An ONNX model, checked against the config and run with its columns in the config's order."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from advisor.config import Config
from advisor.config.tags import Tag
from advisor.errors import InputError, suggest
from advisor.model.arrays import Floats
from advisor.model.card import CARD_VERSION, METADATA_KEY, ModelCard, Variable
from advisor.model.graph import Graph
from advisor.model.onnx_file import OnnxFile, UnusableModel

_RETRAIN = "build the model again with `advisor train`"


class Surrogate:
    """Raises InputError where the model does not fit the config. Safe in several threads at once."""

    def __init__(self, config: Config) -> None:
        path = config.model.path
        inputs, outputs = list(config.inputs), list(config.outputs)
        try:
            file = OnnxFile.read(path)
            self.digest, self._graph = file.digest, Graph(file)
            self.card = _card_in(self._graph.metadata)
            if self.card:
                _check_fit(self.card, config)
            its_inputs = [variable.name for variable in self.card.inputs] if self.card else inputs
            its_outputs = [variable.name for variable in self.card.outputs] if self.card else outputs
            tags = {**config.inputs, **config.outputs}
            columns = {name: tag.column for name, tag in tags.items() if tag.column}
            self._graph.fit_to(its_inputs, its_outputs, _probes(config, its_inputs), columns)
        except OSError as error:
            raise InputError(
                f"{config.file}: model.path: cannot read {path}: {error.strerror}. "
                "Correct the path, or build the model with `advisor train`."
            ) from None
        except UnusableModel as error:
            raise InputError(f"{config.file}: model.path: {path}: {error}.") from None
        # With no card, the config's order gives the columns their meaning, so it is part of the model.
        meaning = [] if self.card else [*inputs, *outputs, *self._graph.moved]
        self.identity = " ".join([self.digest, *meaning])
        self.by_order = [] if self.card else self._graph.by_order  # the tables that no names confirm
        self._input_order = None if its_inputs == inputs else [inputs.index(name) for name in its_inputs]
        self._output_order = None if its_outputs == outputs else [its_outputs.index(name) for name in outputs]
        self.input_type = self._graph.input_type
        self._output_count = len(outputs)

    def predict(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to a new `(n, outputs)` array, both in the config's order."""
        outputs = self.predict_finite(inputs)
        # Trees, and saturating networks, give plausible numbers for inputs that are not numbers.
        if not np.isfinite(inputs).all():
            outputs[~np.isfinite(inputs).all(axis=1)] = np.nan
        return outputs

    def predict_finite(self, inputs: Floats) -> Floats:
        """The same, for inputs that are known to be numbers."""
        if not len(inputs):
            return np.empty((0, self._output_count), np.float32)
        outputs = self._graph.run(inputs if self._input_order is None else inputs[:, self._input_order])
        return outputs if self._output_order is None else outputs[:, self._output_order]


def _card_in(metadata: Mapping[str, str]) -> ModelCard | None:
    if METADATA_KEY not in metadata:
        return None
    try:
        stored = json.loads(metadata[METADATA_KEY])
        # Before the rest is looked at, since a newer card may be laid out differently.
        if (version := stored.get("version", CARD_VERSION)) > CARD_VERSION:
            raise UnusableModel(
                f"its metadata is version {version}, and this release reads up to version {CARD_VERSION}. "
                f"Upgrade advisor, or {_RETRAIN}"
            )
        card = ModelCard.model_validate(stored)
        _check_soundness(card)
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise UnusableModel(f"its metadata is damaged. Copy the file again, or {_RETRAIN}") from None
    return card


def _check_soundness(card: ModelCard) -> None:
    variables, size = [*card.inputs, *card.outputs], len(card.inputs)
    if len({variable.name for variable in variables}) < len(variables):
        raise ValueError("a name is repeated")
    if any(variable.low > variable.high for variable in variables):
        raise ValueError("a range is upside down")
    for output in card.outputs:
        sizes = [gain.error for gain in output.gains.values()]
        if min([0.0, *sizes, *(output.lag.model_dump().values() if output.lag else ())]) < 0:
            raise ValueError("an error or a lag is negative")
    for shape in card.envelope:
        factor = np.linalg.cholesky(shape.covariance)
        if len(shape.centre) != size or len(factor) != size or shape.radius <= 0:
            raise ValueError("an ellipsoid does not fit the inputs")


def _check_fit(card: ModelCard, config: Config) -> None:
    faults = [
        *_misfits("inputs", config.inputs, card.inputs),
        *_misfits("outputs", config.outputs, card.outputs),
    ]
    for variable in card.inputs:
        low, high = config.bounds.get(variable.name, (-np.inf, np.inf))
        if (variable.high < low or variable.low > high) and config.inputs[variable.name].locked is not True:
            faults.append(
                f"inputs.{variable.name}.bounds is {low:g} to {high:g}, but the model knows only "
                f"{variable.low:.5g} to {variable.high:.5g}."
            )
    if absent := [variable.name for variable in card.inputs if variable.name not in config.inputs]:
        faults.append(
            f"the model needs {', '.join(f'[inputs.{name}]' for name in absent)}, which the config lacks."
        )
    if faults:
        listed = "".join(f"\n  {fault}" for fault in faults)
        raise UnusableModel(f"it does not fit the config.{listed}\nCorrect the config, or {_RETRAIN}")


def _misfits(table: str, tags: Mapping[str, Tag], variables: Sequence[Variable]) -> list[str]:
    units = {variable.name: variable.unit for variable in variables}
    faults = []
    for name, tag in tags.items():
        if name not in units:
            faults.append(f"{table}.{name} is not among the model's {table}. {suggest(name, units)}")
        elif tag.unit and units[name] and tag.unit.replace(" ", "") != units[name].replace(" ", ""):
            faults.append(
                f"{table}.{name} is in {tag.unit!r}, but the model was trained in {units[name]!r}. "
                "`scale` and `offset` convert a tag."
            )
    return faults


def _probes(config: Config, names: Sequence[str]) -> Floats:
    """A few different, plausible rows."""
    tags = [config.inputs[name] for name in names]
    usual = [
        np.mean(tag.bounds or tag.valid_range or 1.0) if tag.nominal is None else tag.nominal for tag in tags
    ]
    return np.array(usual) * np.random.default_rng(0).uniform(0.9, 1.1, (5, len(names)))
