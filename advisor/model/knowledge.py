"""What measurements have shown of a plant, as it is stored: in a model's card, and in the daemon's state.

The equations that give these numbers their meaning are in `advisor.advice.belief.estimator`.
"""

from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator

SCALARS = 6  # the coefficients before the steady terms: level, drift, trend, upset, lag and dead time


class _Stored(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64"
    )


class Terms(_Stored):
    """The functions of the inputs that every output has coefficients for."""

    inputs: list[str]
    centre: list[float]
    per_span: list[float]  # z = (input - centre) * per_span
    bends: list[list[int]]  # products of z, each as the positions of its factors, shortest first
    orders: int  # transient shapes for each input
    harmonics: int = 0  # of the day, each with a cosine and a sine

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return SCALARS + len(self.inputs) * (1 + self.orders) + len(self.bends) + 2 * self.harmonics

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        count, known = len(self.inputs), [[at] for at in range(len(self.inputs))] + self.bends
        if not count == len(self.centre) == len(self.per_span):
            raise ValueError("each input needs a centre and a span")
        if not all(bend[:-1] in known and 0 <= bend[-1] < count for bend in self.bends):
            raise ValueError("each bend must extend a shorter term")
        return self


class Knowledge(_Stored):
    """One output's coefficients, as a Gaussian, and the sizes of its noises."""

    mean: bytes  # float64
    root: bytes  # float32: the lower triangle of the covariance's Cholesky factor, row by row
    transient_s: float  # the time scale of the transient shapes
    stated_dead_time_s: float  # the config's, when this was learned
    variances: dict[str, float] = {}
    # Where it began with no history: the coefficients' prior variances as float64, and their fitted factors.
    sizes: bytes = b""
    factors: list[list[float]] = []
    time: float | None = None  # of the last live reading in it; None for a history alone

    def fits(self, terms: Terms) -> bool:
        return (len(self.mean), len(self.root)) == (8 * terms.size, 2 * terms.size * (terms.size + 1))
