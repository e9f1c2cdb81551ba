"""Keeps the steady time (see advice/steady_time.py), through steps of the wall clock and through restarts.

While the machine runs, its uptime says how much time has passed, whatever the wall clock says. Only the wall
clock can say how long the machine was off, and that is when it is most often wrong.
"""

from advisor import clock
from advisor.advice import State
from advisor.advice.records import Record

_LEAST_STEP_S = 0.5  # chosen: a smaller difference between the clocks is left to add up
_MOST_STRETCHES = 100


class Stretch(Record):
    """A time for which the wall clock ran without a step."""

    began: float  # on the wall clock
    seconds: float


class ClockRecord(Record):
    """The clocks at one moment, as stored with each write."""

    boot_id: str = ""
    uptime_s: float = 0.0
    steady: float
    offset_s: float = 0.0
    unbroken_since: float  # the steady time of the last step, or start of the machine
    earlier: list[Stretch] = []


class Timekeeper:
    def __init__(self, stored: ClockRecord | None, state: State) -> None:
        """`state` serves where a database of format 1 or 2 has no record of the clocks."""
        wall, uptime_s, _ = _read_clocks()
        if stored is None:
            last = state.time if state.time > State().time else wall - state.clock_offset_s
            stored = ClockRecord(steady=last, offset_s=state.clock_offset_s, unbroken_since=last)
        self._at, self._stored_offset_s = stored, stored.offset_s
        # By the wall clock alone, and negative if that is now behind. None if the machine has stayed on.
        self.off_for_s: float | None = None
        if not (stored.boot_id and stored.boot_id == clock.boot_id() and stored.uptime_s <= uptime_s):
            self.off_for_s = wall - stored.steady - stored.offset_s
            steady = stored.steady + _counted(self.off_for_s)
            self._at = _after_step(stored, steady, wall).model_copy(
                update={"boot_id": clock.boot_id(), "uptime_s": uptime_s}
            )

    @property
    def offset_s(self) -> float:
        return self._at.offset_s

    def now(self) -> float:
        """The wall clock, less any step that `follow` has yet to see."""
        return self.record().steady + self.offset_s

    def record(self) -> ClockRecord:
        return self._at_uptime(clock.uptime())

    def follow(self) -> float:
        """By how much the offset has changed since the last call, or since it was stored."""
        wall, uptime_s, error_s = _read_clocks()
        at = self._at_uptime(uptime_s)
        if abs(wall - at.steady - at.offset_s) > _LEAST_STEP_S + error_s:
            self._at = _after_step(at, at.steady, wall)
        step_s, self._stored_offset_s = self.offset_s - self._stored_offset_s, self.offset_s
        return step_s

    def earliest_stamp(self, seconds: float) -> float:
        """The earliest time that the wall clock has shown in the last `seconds` that the machine ran."""
        at = self.record()
        stamps = []
        for stretch in reversed([*at.earlier, _present_stretch(at)]):
            stamps.append(stretch.began + max(stretch.seconds - seconds, 0.0))
            seconds -= stretch.seconds
            if seconds <= 0:
                return min(stamps)
        return min(*stamps, stamps[-1] - seconds)

    def _at_uptime(self, uptime_s: float) -> ClockRecord:
        steady = self._at.steady + uptime_s - self._at.uptime_s
        return self._at.model_copy(update={"uptime_s": uptime_s, "steady": steady})


def _read_clocks() -> tuple[float, float, float]:
    """The wall clock, the uptime, and how far apart the two readings may be."""
    before, wall, after = clock.uptime(), clock.time(), clock.uptime()
    return wall, after, after - before


def _counted(off_for_s: float) -> float:
    """A day makes readings and moves stale, and keeps the time of day. More would age what was learned."""
    return max(off_for_s, 0.0) if off_for_s < clock.DAY_S else clock.DAY_S + off_for_s % clock.DAY_S


def _present_stretch(at: ClockRecord) -> Stretch:
    return Stretch(began=at.unbroken_since + at.offset_s, seconds=at.steady - at.unbroken_since)


def _after_step(at: ClockRecord, steady: float, wall: float) -> ClockRecord:
    earlier = [*at.earlier, _present_stretch(at)]
    if len(earlier) > _MOST_STRETCHES:  # joined so that more history is kept, never less
        earlier[:2] = [Stretch(began=min(earlier[0].began, earlier[1].began), seconds=earlier[1].seconds)]
    update = {"steady": steady, "offset_s": round(wall - steady, 3), "unbroken_since": steady}
    return at.model_copy(update={**update, "earlier": earlier})
