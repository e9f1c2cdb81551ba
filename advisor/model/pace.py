"""The window and the cycle that suit a plant's settling time."""

import math

# Operators enter moves no faster than one in ten minutes, so a quicker plant gains nothing from less.
_ROUND_WINDOWS_S = [60.0 * minutes for minutes in (10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 480, 720)]
_ROUND_INTERVALS_S = [60.0, 120.0, 300.0, 600.0, 900.0]
_CYCLES_A_WINDOW = 10
_FAR = 3.0  # times too long or short; by judgement, since the plants' own outputs differ about so much


def window_for(settling_s: float) -> float:
    """The next round figure."""
    longest = _ROUND_WINDOWS_S[-1]
    beyond = math.ceil(2 * settling_s / longest) * longest / 2
    return next((window for window in _ROUND_WINDOWS_S if window >= settling_s), beyond)


def interval_for(window_s: float) -> float:
    fitting = [interval for interval in _ROUND_INTERVALS_S if interval * _CYCLES_A_WINDOW <= window_s]
    return max(fitting, default=_ROUND_INTERVALS_S[0])


def window_warning(window_s: float, settling_s: float, source: str) -> str | None:
    """None where the window suits. One of 0, which takes every reading as settled, is a choice."""
    suited = window_for(settling_s)
    if not window_s or settling_s / _FAR <= window_s <= suited * _FAR:
        return None
    harm = "judged before the plant has settled" if window_s < suited else "further apart than they need be"
    return (
        f"steady_state.window_s is {window_s:g}, but {source} shows the plant settling in about "
        f"{float(f'{settling_s:.2g}'):g} s, so moves would be {harm}. Set it to {suited:g}, and train again."
    )
