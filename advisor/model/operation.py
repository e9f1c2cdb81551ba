"""How the plant ran in its history: plain means of its meters, with nothing fitted to them."""

from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator


class PastOperation(BaseModel):
    """A sample of the history, which the track record uses as its baseline."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    means: dict[str, list[float | None]]  # by input and output; one for each period, None if not measured
    times_s: list[float] | None = None  # of each period, from the first. None if the history has no times
    period_s: float = 0.0  # the length of each

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        lengths = {len(column) for column in self.means.values()}
        if len(lengths) != 1 or (self.times_s is not None and len(self.times_s) not in lengths):
            raise ValueError("its columns differ in length")
        return self
