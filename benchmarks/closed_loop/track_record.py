"""Is the advisor's track record true? What it published as `measured`, beside the true benefit."""

from dataclasses import dataclass, field

import numpy as np

from advisor.advice import Advice
from benchmarks.closed_loop.process import EPOCH, Truth

_CLEAR = 2.0  # standard errors
_HEADER = ("Track record", "Runs", "Within 2 errors", "Clear", "A loss called a gain", "Stopped")


@dataclass(frozen=True)
class Audit:
    """Of one run. Means of the track record's lead figure, since advice was first followed."""

    stops: int  # for `not_earning`
    true: float | None = None  # None where no advice was followed, or nothing could be measured
    measured: float = 0.0
    uncertainty: float = 0.0
    claimed: float = 0.0
    is_clear: bool = False  # the last record tells a gain from a loss
    praised_a_loss: bool = False  # in any cycle, and for any figure

    @property
    def is_within(self) -> bool:
        return self.true is not None and abs(self.measured - self.true) <= _CLEAR * self.uncertainty

    def __str__(self) -> str:
        figures = f"measured {self.measured:.4g} ± {self.uncertainty:.2g}, claimed {self.claimed:.4g}"
        text = "nothing measured" if self.true is None else f"{figures}, true {self.true:.4g}"
        return f"{text}, stops {self.stops}" + ", A LOSS REPORTED AS A GAIN" * self.praised_a_loss


@dataclass
class Auditor:
    """Is shown each cycle's advice."""

    _records: list[Advice] = field(default_factory=list)  # those in which a period was judged
    _stops: int = 0
    _is_stopped: bool = False

    def note(self, advice: Advice) -> Advice:
        is_stopped = any(note.code == "not_earning" for note in advice.notes)
        self._stops, self._is_stopped = self._stops + (is_stopped > self._is_stopped), is_stopped
        if advice.track_record and advice.track_record.periods:
            self._records.append(advice.model_copy(update={"front": []}))
        return advice

    def audit(self, truth: Truth) -> Audit:
        if not self._records or (last := self._records[-1].track_record).measured is None:
            return Audit(self._stops)
        times, start = np.append(0, truth.times), self._records[0].track_record.periods[0].start
        totals = {
            name: np.append(0, np.cumsum(each * np.diff(times))) for name, each in truth.changes.items()
        }

        def true(name: str, advice: Advice) -> float:
            ends = [moment.timestamp() - EPOCH for moment in (start, advice.track_record.periods[-1].end)]
            return float(np.diff(np.interp(ends, times, totals[name]))[0] / np.diff(ends)[0])

        def praises_a_loss(advice: Advice) -> bool:
            figures = {**advice.track_record.objectives, "money": advice.track_record.money}
            return any(
                figure and figure.verdict == "gain" and figure.measured * true(name, advice) < 0
                for name, figure in figures.items()
            )

        return Audit(
            stops=self._stops,
            true=true(last.objective or "money", self._records[-1]),
            measured=last.measured,
            uncertainty=last.uncertainty,
            claimed=last.claimed,
            is_clear=last.verdict != "cannot_tell",
            praised_a_loss=any(map(praises_a_loss, self._records)),
        )


def summary(sound: list[Audit], failing: list[Audit]) -> tuple[str, list[str]]:
    """A Markdown table, and the targets that it misses. `failing` are the runs that are set up to fail."""
    lines = [f"| {' | '.join(cells)} |" for cells in (_HEADER, ["---"] * len(_HEADER))]
    for title, runs in (("Sound", sound), ("Set up to fail", failing)):
        counts = [sum(getattr(run, key) for run in runs) for key in ("is_clear", "praised_a_loss")]
        within = f"{sum(run.is_within for run in runs)} of {sum(run.true is not None for run in runs)}"
        cells = [title, len(runs), within, *counts, sum(run.stops > 0 for run in runs)]
        lines += [f"| {' | '.join(map(str, cells))} |"] * bool(runs)
    measured = [run for run in sound + failing if run.true is not None]
    met = {
        "the truth within two standard errors": sum(run.is_within for run in measured) >= 0.9 * len(measured),
        "no loss reported as a gain": not any(run.praised_a_loss for run in measured),
        "stops in sound runs": sum(run.stops > 0 for run in sound) <= 0.02 * len(sound),
    }
    return "\n".join(lines), [f"track record: {target}" for target, is_met in met.items() if not is_met]
