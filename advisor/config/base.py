"""What every table of the config shares."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    @field_validator("*", mode="before")
    @classmethod
    def _keyword_as_listed(cls, value: Any, info: ValidationInfo) -> Any:
        """Where a key has a few choices, INFO stands for info."""
        if not isinstance(value, str):
            return value
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = [kind for kind in (annotation, *get_args(annotation)) if get_origin(kind) is Literal]
        typed = unicodedata.normalize("NFKC", value).strip().removesuffix(".").casefold()
        return next(
            (word for kind in kinds for word in get_args(kind) if str(word).casefold() == typed), value
        )


class Labelled(Section):
    """Something that operators read about."""

    label: str = Field(default="", max_length=200)
    description: str = ""
    unit: str = ""

    def title(self, name: str) -> str:
        """What operators call it. `name` is its key in the config."""
        return self.label or self.description or name


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError('in "double quotes" a backslash is an escape. Write the path with forward slashes')
    return folder / Path(str(path).replace("\\", "/")).expanduser()


def _low_then_high(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the low end comes first: write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _usable_in_expressions(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name):
        raise ValueError(
            "a name is up to 64 letters, digits and underscores, and does not start with a digit. "
            "Rename it; a historian's name for a tag goes in its `column`"
        )
    return name


ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
Range = Annotated[tuple[float, float], AfterValidator(_low_then_high)]
Name = Annotated[str, AfterValidator(_usable_in_expressions)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
