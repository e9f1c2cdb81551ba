"""What to optimise, within which limits, and which point of the front to advise."""

from typing import Literal, Self

from pydantic import Field, model_validator

from advisor.config.base import Labelled, NonNegative, Positive, Range, Section


class Objective(Labelled):
    maximize: str | None = None
    minimize: str | None = None

    @model_validator(mode="after")
    def _has_one_direction(self) -> Self:
        if (self.maximize is None) == (self.minimize is None):
            raise ValueError("give exactly one of `maximize` and `minimize`")
        return self

    @property
    def expression(self) -> str:
        return self.maximize or self.minimize or ""

    @property
    def sign(self) -> float:
        """Multiplies the natural value into one to minimise."""
        return 1.0 if self.maximize is None else -1.0


class Constraint(Labelled):
    value: str
    min: float | None = None
    max: float | None = None
    equals: float | None = None  # with `tolerance`, it stands for `min` and `max`
    tolerance: Positive | None = None
    average_s: float | None = Field(default=None, gt=0, le=7 * 86400)  # the limit is on the mean of this time
    adjustable: Range | None = None  # operators may set its limits within this range

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if (self.equals is None) != (self.tolerance is None):
            raise ValueError("`equals` and `tolerance` go together: give both, or neither")
        if self.equals is not None and self.tolerance is not None:
            band = {"min": self.equals - self.tolerance, "max": self.equals + self.tolerance}
            if any(getattr(self, side) not in (None, end) for side, end in band.items()):
                raise ValueError("`equals` stands for `min` and `max`: remove those")
            if self.average_s:
                raise ValueError("`equals` holds at every moment: remove `average_s`, or use `min` and `max`")
            self.__dict__.update(band)
        if self.min is None and self.max is None:
            raise ValueError("give `min`, `max` or both, or `equals`")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"`min` ({self.min:g}) must be below `max` ({self.max:g})")
        return self

    @property
    def scale(self) -> float:
        """The width of the allowed band, or the size of a single limit."""
        if self.min is not None and self.max is not None:
            return self.max - self.min
        return abs(self.min or self.max or 1.0)


class Price(Labelled):
    """A name for expressions, like a constant, whose value may change from day to day."""

    value: float
    signal: str | None = None  # the signal that holds it; `value` stands in while that is faulty
    adjustable: Range | None = None  # operators may set it within this range


class Money(Labelled):
    """What the plant earns in an hour. It prices the advice, and does not steer it."""

    value: str


class Balance(Labelled):
    value: str  # over measurements; zero when the instruments are right
    tolerance: Positive
    when: str | None = None  # a condition without which it does not hold, such as "bypass == 0"


_KEYS_OF_KIND = {
    "knee": set(),
    "weights": {"weights"},
    "limit": {"objective", "limits"},
    "expression": {"maximize", "minimize"},
}


class Policy(Section):
    kind: Literal["knee", "weights", "limit", "expression"] = "knee"
    weights: dict[str, NonNegative] = {}
    objective: str | None = None
    limits: dict[str, float] = {}  # the worst acceptable value of other objectives
    maximize: str | None = None
    minimize: str | None = None
    backoff: NonNegative = 3.0  # distance kept from each limit, in prediction errors

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for kind, keys in _KEYS_OF_KIND.items():
            if kind != self.kind and (stray := sorted(key for key in keys if getattr(self, key))):
                raise ValueError(f'`{stray[0]}` has no effect here: set kind = "{kind}", or remove it')
        if self.kind == "weights" and not any(self.weights.values()):
            raise ValueError("give `weights`, at least one of them above 0")
        if self.kind == "limit" and not (self.objective and self.limits):
            raise ValueError("give the `objective` to improve, and `limits` on the others")
        if self.kind == "expression" and (self.maximize is None) == (self.minimize is None):
            raise ValueError("give exactly one of `maximize` and `minimize`")
        return self
