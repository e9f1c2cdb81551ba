"""Ricker's (1996) control loops around tep-studio's C kernel, compiled by numba. Times are in hours."""

import ctypes

import numba
import numpy as np
from tep_studio.control.registry import RICKER_MODE1 as RICKER
from tep_studio.simulation.native import NativeTEPKernel, ffi, lib

SCAN_H, SCANS_A_ROW = 0.002, 25  # a row is three minutes
_EULER_STEPS = 4  # in a scan
_ANALYSER_SCANS = 50
METERS, VALVES = 41, 12  # a row holds these, and then the kernel's noise-free cost
_COST = 61  # among the kernel's monitors

# The loops, as rows of the tuning. The seven flow loops begin at _FLOWS.
_PRODUCTION, _QUALITY, _LEVEL, _SEPARATOR_LEVEL, _STRIPPER_LEVEL, _PRESSURE, _SEPARATOR_TEMP, _TEMP = range(8)
_FLOWS, _A_SHARE, _A_AND_C = 8, 15, 16
_FLOW_METERS, _FLOW_VALVES = (0, 1, 2, 3, 9, 13, 16), (2, 0, 1, 3, 5, 6, 7)
_PRODUCTION_AIM, _G_AIM = 22.95, 53.8
_A_RATIO, _C_RATIO = 0.00251, 0.0935  # feeds for a unit of the production index, at the base case
_D_RATIO = float(np.polyval(RICKER.nominal.p2_coeffs, _G_AIM))
_E_RATIO = float(np.polyval(RICKER.nominal.p3_coeffs, _G_AIM))


class Kernel:
    """The plant under its loops. `upsets` is the size of disturbances 8 and 13; 9 to 12 are always on."""

    def __init__(self, seed, upsets, setpoints, ramps):
        self._native = NativeTEPKernel()
        self._state = self._native.reset(seed=1e6 + 7919.0 * seed, ms_flag=0x8F)
        self._disturbances = np.zeros(28)
        self._disturbances[8:12], self._disturbances[[7, 12]] = 1, upsets
        self._ramped, self._ramps, self._valves = setpoints.copy(), ramps, np.array(RICKER.nominal.u0)
        self._loops, self.rows = _loops(), 0

    def advance(self, setpoints, rows):
        """`(rows, METERS + VALVES + 1)`."""
        handle = int(ffi.cast("uintptr_t", self._native._handle))
        table = np.zeros((rows, METERS + VALVES + 1))
        plant = (handle, self._state, self._valves, self._disturbances)
        control = (setpoints, self._ramped, self._ramps, self._loops)
        _simulate(*_ENTRY_POINTS, *plant, *control, self.rows * SCANS_A_ROW, table)
        self.rows += rows
        return table

    def trip(self):
        """The cause, if the plant has shut down."""
        has_tripped, cause = self._native.shutdown_status()[:2]
        return cause if has_tripped else None


def _loops():
    """For each loop: gain, integral time, least and most output, last output, last error."""
    masters = (
        *(RICKER.production, RICKER.pct_g, RICKER.reactor_level, RICKER.separator_level),
        *(RICKER.stripper_level, RICKER.reactor_pressure),
        *(RICKER.separator_temperature, RICKER.reactor_temperature),
    )
    flows = sorted(RICKER.feed_loops, key=lambda loop: loop.ratio_key)
    return np.array(
        [(loop.kc, loop.ti_hours, loop.lo, loop.hi, loop.x0, 0) for loop in masters]
        + [(loop.kc, loop.ti_hours, 0, 100, loop.x0, 0) for loop in flows]
        + [(loop.kc, loop.ti_hours, -1, 1, 0, 0) for loop in (RICKER.ya, RICKER.yac)]
    )


def _entry_point(name, *arguments):
    """Numba can call, and cache calls to, a ctypes function that it is given as an argument."""
    signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *arguments)
    return signature(int(ffi.cast("uintptr_t", ffi.addressof(lib, name))))


_ENTRY_POINTS = (
    _entry_point("tep_outputs", ctypes.c_double, *[ctypes.c_void_p] * 6),
    _entry_point("tep_set_inputs", *[ctypes.c_void_p] * 2),
    _entry_point("tep_derivatives", ctypes.c_double, *[ctypes.c_void_p] * 2),
)


@numba.njit(cache=True)
def _pi(loops, which, error, period=SCAN_H):
    """One step of a PI controller in velocity form."""
    change = loops[which, 0] * (error - loops[which, 5] + error * period / loops[which, 1])
    loops[which, 4] = min(max(loops[which, 4] + change, loops[which, 2]), loops[which, 3])
    loops[which, 5] = error
    return loops[which, 4]


@numba.njit(cache=True)
def _control(scan, meters, setpoints, loops, valves):
    pressure, level, temperature, a_share, a_and_c, steam_valve, recycle_valve = setpoints
    index = 100 + _pi(loops, _PRODUCTION, _PRODUCTION_AIM - meters[16])
    trim = _pi(loops, _QUALITY, _G_AIM - meters[39]) / index  # undivided, this loop is unstable
    if scan % _ANALYSER_SCANS == 0:
        both = meters[22] + meters[24]
        _pi(loops, _A_SHARE, a_share - 100 * meters[22] / both, _ANALYSER_SCANS * SCAN_H)
        _pi(loops, _A_AND_C, a_and_c - both, _ANALYSER_SCANS * SCAN_H)
        loops[_A_SHARE, 4] = min(max(loops[_A_SHARE, 4], -_A_RATIO), 0.0077)  # shut, and fully open
    ratios = (
        _A_RATIO + loops[_A_SHARE, 4],
        _D_RATIO - 32 * trim,
        _E_RATIO + 46 * trim,
        _C_RATIO + loops[_A_AND_C, 4] - loops[_A_SHARE, 4],
        _pi(loops, _PRESSURE, pressure - meters[6]),
        _pi(loops, _SEPARATOR_LEVEL, 50 - meters[11]),
        _pi(loops, _STRIPPER_LEVEL, 50 - meters[14]),
    )
    for flow in range(len(ratios)):
        error = ratios[flow] * index - meters[_FLOW_METERS[flow]]
        valves[_FLOW_VALVES[flow]] = _pi(loops, _FLOWS + flow, error)
    separator_temperature = _pi(loops, _LEVEL, level - meters[7])
    valves[10] = _pi(loops, _SEPARATOR_TEMP, separator_temperature - meters[10])
    valves[9] = _pi(loops, _TEMP, temperature - meters[8])
    valves[8], valves[4] = steam_valve, recycle_valve


@numba.njit(cache=True)
def _simulate(
    measure, actuate, derive, handle, state, valves, disturbances, entered, ramped, ramps, loops, scan, table
):
    meters, monitors, rates, unused = (
        np.zeros(METERS),
        np.zeros(_COST + 1),
        np.zeros(len(state)),
        np.zeros(96),
    )
    for row in table:
        for _ in range(SCANS_A_ROW):
            x, rest = state.ctypes.data, unused.ctypes.data
            measure(handle, scan * SCAN_H, x, meters.ctypes.data, rest, rest, monitors.ctypes.data, rest)
            for at in range(len(ramped)):
                ramped[at] += min(max(entered[at] - ramped[at], -ramps[at] * SCAN_H), ramps[at] * SCAN_H)
            _control(scan, meters, ramped, loops, valves)
            actuate(handle, valves.ctypes.data, disturbances.ctypes.data)
            for step in range(_EULER_STEPS):
                derive(handle, (scan + step / _EULER_STEPS) * SCAN_H, x, rates.ctypes.data)
                for at in range(len(state)):
                    state[at] += rates[at] * SCAN_H / _EULER_STEPS
            row[-1] += monitors[_COST] / SCANS_A_ROW
            scan += 1
        for at in range(METERS + VALVES):
            row[at] = meters[at] if at < METERS else valves[at - METERS]
    return unused  # only its address was used, and numba frees an array after its last use by name
