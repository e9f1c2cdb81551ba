"""BSM1's five tanks and settler, by bsm2-python's equations, under three oxygen loops. Times are in days."""

from pathlib import Path

import bsm2_python
import numba
import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import asm1equations
from bsm2_python.bsm2.init import asm1init_bsm1, settler1dinit_bsm2
from bsm2_python.bsm2.settler1d_bsm2 import get_output, settlerequations

# Places in a stream, which is ASM1's 13 concentrations and then these.
_OXYGEN, AMMONIA, _SOLIDS, FLOW, _TEMPERATURE = 7, 9, 13, 14, 15
RETURNED, WASTED = 18446.0, 385.0  # sludge, in m3/d
_VOLUMES = (1000.0, 1000.0, 1333.0, 1333.0, 1333.0)  # m3; the last three are aerated
_STEP, _STEPS_A_ROW = 15 / 86400, 60
_LOOP_GAIN, _INTEGRAL_TIME, _MOST_TRANSFER = 25.0, 0.002, 360.0
_CELSIUS = 15.0


def dry_weather():
    """`(rows, stream)`: a fortnight's influent, every 15 minutes."""
    return np.loadtxt(Path(bsm2_python.__file__).parent / "data" / "dryinfluent.csv", delimiter=",")[:, 1:]


def rough_state():
    """Near enough to the plant's usual state that some weeks of running reach it."""
    liquor = np.zeros(21)
    liquor[:16] = 30, 1, 1150, 60, 2550, 150, 450, 1, 8, 3, 0.7, 4, 4.5, 3270, RETURNED, _CELSIUS
    settler = np.zeros(120)
    settler[70:80] = 12, 18, 30, 70, 350, 350, 350, 350, 350, 6400  # solids, from the top layer down
    return {
        "tanks": np.tile(liquor, (5, 1)),
        "settler": settler,
        "sludge": liquor,
        "resets": np.full(3, 150.0),
    }


def advance(state, influent, oxygen, recycle):
    """Changes `state`. Gives `(6, rows)`: aeration in kWh/d, effluent ammonia and nitrogen, three oxygens."""
    settler = settler1dinit_bsm2
    constants = (asm1init_bsm1.PAR1, settler.SETTLERPAR, settler.DIM, settler.LAYER)
    parts = (state[name] for name in ("tanks", "settler", "sludge", "resets"))
    return _simulate(influent, oxygen, recycle, *parts, *constants).T


@numba.njit(cache=True)
def _simulate(influent, oxygen, recycle, tanks, settler, sludge, resets, kinetics, settling, size, layers):
    table, transfer = np.zeros((len(influent), 6)), np.zeros(5)
    for row in range(len(influent)):
        feed = influent[row]
        through = feed[FLOW] + RETURNED + recycle
        for step in range(1, _STEPS_A_ROW + 1):
            for loop in range(3):
                push = _LOOP_GAIN * (oxygen[loop] - tanks[2 + loop, _OXYGEN])
                resets[loop] = min(max(resets[loop] + push * _STEP / _INTEGRAL_TIME, 0.0), _MOST_TRANSFER)
                transfer[2 + loop] = min(max(resets[loop] + push, 0.0), _MOST_TRANSFER)
            table[row, 0] += 8 / 1800 * _VOLUMES[-1] * transfer.sum() / _STEPS_A_ROW
            stream = (feed[FLOW] * feed + RETURNED * sludge + recycle * tanks[-1]) / through
            for at in range(len(tanks)):
                tank = tanks[at]
                stream[FLOW], stream[_TEMPERATURE], tank[_TEMPERATURE] = through, _CELSIUS, _CELSIUS
                rates = asm1equations(0.0, tank, stream, kinetics, transfer[at], _VOLUMES[at], False, False)
                stream = tank.copy()
                for part in range(_SOLIDS):
                    tank[part] += _STEP * rates[part]
            stream[_SOLIDS], stream[FLOW] = 0.75 * stream[2:7].sum(), through - recycle
            if step % 2 == 0:  # the settler is slower, and dearer to step
                rates = settlerequations(
                    0.0, settler, stream, settling, size, layers, RETURNED, WASTED, False, 0
                )
                settler += 2 * _STEP * rates
            if step % 10 == 0:
                ends = get_output(
                    settler, stream, layers[1], False, RETURNED, WASTED, size, kinetics, settling
                )
                sludge[:], effluent = ends[0], ends[2]
                in_solids = 0.08 * (effluent[4] + effluent[5]) + 0.06 * (effluent[2] + effluent[6])
                table[row, 1], table[row, 2] = effluent[AMMONIA], effluent[8:12].sum() + in_solids
        for loop in range(3):
            table[row, 3 + loop] = tanks[2 + loop, _OXYGEN]
    return table
