"""Checks for the libraries that only training and replay need."""

from importlib.util import find_spec

from advisor.errors import AdvisorError

_MODULES = ("chardet", "fastexcel", "jinja2", "onnx", "plotly", "polars", "sklearn")


def require_train_extra(command: str) -> None:
    if absent := [module for module in _MODULES if find_spec(module) is None]:
        raise AdvisorError(
            f"`advisor {command}` needs the `train` extra (missing: {', '.join(absent)}). Install it from "
            "the project's folder with `pip install '.[train]'`, or from its wheel with "
            "`pip install 'PATH/TO/WHEEL.whl[train]'`."
        )
