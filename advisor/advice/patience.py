"""How long people are waited for."""

from advisor.config import Config

# Chosen, in windows of the plant: for an offer to be taken up, for the next value to be entered, and for a
# different value to be corrected.
OFFER, NEXT_ENTRY, CORRECTION = 12, 3, 1
# How long a decline stands, and for how much of that only a limit may call for any move at all.
DECLINED, DECLINED_RECOVERY, QUIET = 24, 3, 3
_USUAL_WINDOW_S, _SHORTEST_WINDOW_S = 600.0, 20.0


def patience_s(config: Config, windows: float) -> float:
    return windows * max(config.steady_state.window_s or _USUAL_WINDOW_S, _SHORTEST_WINDOW_S)
