"""The plant at steady state: 15 inputs to 15 outputs, for one operating point or many at once.

One energy balance around the whole heat-integrated unit sets the reformer's outlet temperature. Heat leaves
with the stack gas, with the shifted gas on its way to the cooler, and through the walls.

Setpoint              Raising it gains                     and costs
ng_fuel               conversion and efficiency            CO2, hotter tubes
air_flow              complete combustion, an even flame   stack heat
water_flow            conversion in both reactors          heat for steam
hds_h2_flow           less sulfur on the catalyst          recycled product
reformer_inlet_temp   cooler tubes and stack               piping heat loss
reformer_pressure     PSA recovery, a faster shift         equilibrium conversion
lts_inlet_temp        a faster shift                       its equilibrium, heat
psa_recovery          product                              off-gas; past breakthrough, product

The reformer comes within 10 K of equilibrium at design, and less close at high load, at low temperature or
with sulfur. Recovered heat is assumed usable, with no pinch check. The outlet is held within 427 to 1,427 °C.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simulator import thermo, units
from simulator.roots import find_root
from simulator.thermo import CH4, CO, CO2, H2, H2O, O2, ZERO_C, Stream, Value, stream

AIR_OXYGEN = 0.2095
_OUTLET_RANGE_K = (700.0, 1700.0)  # far outside any operation; beyond it the temperature is held at the end

# The equipment. Conductances are in kJ/(h K).
_DESIGN_FLOW = 160.0  # Nm³/h into the tubes
_DESIGN_OUTLET_K = 1100.0
DESIGN_APPROACH_K = 10.0
_REFORMING_ACTIVATION_K = 4000.0
_HDS_HYDROGEN_RATIO = 0.015  # each such share of the feed cuts the sulfur slip by a factor of e
_SULFUR_POISONING = 6.0
_SHIFT_TRANSFER_UNITS = 1.8  # at the design flow, 10 bar and 200 °C
_SHIFT_ACTIVATION_K = 8000.0
_TUBE_CONDUCTANCE = 4200.0
_BRIDGEWALL_ABOVE_TUBES_K = 60.0
_SUPERHEATER_CONDUCTANCE = 45.0
_BOILER_CONDUCTANCE = 1100.0
_FLUE_ECONOMISER_CONDUCTANCE = 150.0
_GAS_ECONOMISER_CONDUCTANCE = 200.0
_FURNACE_WALL_CONDUCTANCE = 95.0
_VESSEL_CONDUCTANCE = 260.0  # of the steam drum and the other warm vessels
_VESSEL_K = 480.0
_INLET_PIPING_RADIATION = 1.3e-8  # kJ/(h K⁴)


@dataclass(frozen=True)
class Condition:
    """The state of the equipment. Each figure is 1 when it is as designed, new and clean."""

    catalyst_activity: Value = 1.0
    heat_transfer: Value = 1.0
    # Multiples of the design's constants of the same names.
    inlet_piping_radiation: Value = 1.0
    shift_transfer_units: Value = 1.0
    sulfur_poisoning: Value = 1.0
    hds_hydrogen_ratio: Value = 1.0
    boiler_conductance: Value = 1.0


NEW = Condition()


@dataclass(frozen=True)
class Streams:
    """What crosses the unit's boundary or is measured. Temperatures are in K."""

    syngas: Stream  # dry, into the PSA
    condensate: Value
    product: Value
    offgas: Stream
    flue: Stream
    reformer_outlet: Value
    tube_wall: Value
    shift_outlet: Value
    cooler_inlet: Value
    steam: Value
    stack: Value
    wall_loss: Value
    heat_out: Value


def natural_gas(inputs: Mapping[str, Value]) -> Stream:
    """One Nm³ of the gas."""
    ch4, c2h6, c3h8, n2 = (inputs[name] / 100 for name in ("ng_ch4", "ng_c2h6", "ng_c3h8", "ng_n2"))
    return stream(CH4=ch4, C2H6=c2h6, C3H8=c3h8, N2=n2, CO2=1 - ch4 - c2h6 - c3h8 - n2)


class Flowsheet:
    """Inputs are in the units of `simulator.tags`: all floats, or arrays of one length among them."""

    def __init__(self, inputs: Mapping[str, Value], condition: Condition = NEW) -> None:
        zero = 0.0 * (sum(inputs.values()) + sum(vars(condition).values()))
        given = {name: value + zero for name, value in inputs.items()}
        gas = natural_gas(given)
        water = given["water_flow"] * thermo.WATER_NM3_PER_KG
        self._condition = condition
        self._recycle = given["hds_h2_flow"]
        self._bar = given["reformer_pressure"]
        self._recovery = given["psa_recovery"] / 100
        self._ambient = given["ambient_temp"] + ZERO_C
        self._water_temp = given["water_temp"] + ZERO_C
        self._inlet = given["reformer_inlet_temp"] + ZERO_C
        self._shift_inlet = given["lts_inlet_temp"] + ZERO_C
        self._fuel = gas * given["ng_fuel"]
        self._air = stream(O2=AIR_OXYGEN * given["air_flow"], N2=(1 - AIR_OXYGEN) * given["air_flow"])
        self._mixed = gas * given["ng_feed"] + stream(H2O=water, H2=self._recycle)
        self._mixed_heat = thermo.enthalpy(self._mixed, self._inlet)
        self._load = self._mixed.sum(axis=0) / _DESIGN_FLOW
        self._boiling = thermo.boiling_point(self._bar)
        self._superheat = self._effectiveness(_SUPERHEATER_CONDUCTANCE, stream(H2O=water), self._boiling)
        hydrogen_ratio = _HDS_HYDROGEN_RATIO * condition.hds_hydrogen_ratio
        sulfur_slip = np.exp(-self._recycle / given["ng_feed"] / hydrogen_ratio)
        poisoning = _SULFUR_POISONING * condition.sulfur_poisoning
        self._activity = condition.catalyst_activity / (1 + poisoning * sulfur_slip)
        self._heat_in = thermo.enthalpy(
            gas * given["ng_feed"] + self._fuel + self._air, self._ambient
        ) + thermo.liquid_water_enthalpy(water, self._water_temp)

    def solve(self) -> Streams:
        outlet = find_root(
            lambda t: self._at(t).heat_out - self._heat_in,
            *_OUTLET_RANGE_K,
            guess=1050.0 + 0.0 * self._load,
            slope=2500.0,
            tolerance=1e-4,
        )
        return self._at(outlet)

    def _at(self, outlet: Value) -> Streams:
        """Every stream, if the gas left the tubes at this temperature."""
        reformed = units.reform(self._mixed, outlet, self._bar, self._approach(outlet))
        shifted, shift_outlet = units.shift(reformed, self._shift_inlet, self._shift_transfer_units())
        syngas = shifted.copy()
        syngas[H2O] = 0.0
        pure = units.psa_hydrogen(syngas, self._bar, self._recovery)
        offgas = syngas.copy()
        offgas[H2] -= pure
        flue, air_ratio = units.burn(offgas + self._fuel, self._air)

        tube_wall = self._tube_wall(reformed, outlet, air_ratio)
        steam = self._boiling + self._superheat * (outlet - self._boiling)
        stack = self._stack(flue, tube_wall + _BRIDGEWALL_ABOVE_TUBES_K, steam)
        cooler_inlet = self._cooled(shifted, shift_outlet, self._water_temp, _GAS_ECONOMISER_CONDUCTANCE)
        wall_loss = self._wall_loss(tube_wall)
        # The off-gas and the recycled hydrogen come back from the cooler at ambient temperature.
        returned = syngas.copy()
        returned[H2] -= pure - self._recycle
        heat_out = (
            thermo.enthalpy(flue, stack)
            + thermo.enthalpy(shifted, cooler_inlet)
            - thermo.enthalpy(returned, self._ambient)
            + wall_loss
        )
        return Streams(
            syngas=syngas,
            condensate=shifted[H2O],
            product=pure - self._recycle,
            offgas=offgas,
            flue=flue,
            reformer_outlet=outlet,
            tube_wall=tube_wall,
            shift_outlet=shift_outlet,
            cooler_inlet=cooler_inlet,
            steam=steam,
            stack=stack,
            wall_loss=wall_loss,
            heat_out=heat_out,
        )

    def _approach(self, outlet: Value) -> Value:
        slowness = np.exp(_REFORMING_ACTIVATION_K * (1 / outlet - 1 / _DESIGN_OUTLET_K))
        return DESIGN_APPROACH_K * slowness * self._load / self._activity

    def _shift_transfer_units(self) -> Value:
        rate = np.exp(_SHIFT_ACTIVATION_K * (1 / (ZERO_C + 200) - 1 / self._shift_inlet))
        contact = np.sqrt(self._bar / 10) / self._load
        at_design = _SHIFT_TRANSFER_UNITS * self._condition.shift_transfer_units
        return at_design * self._condition.catalyst_activity * rate * contact

    def _tube_wall(self, reformed: Stream, outlet: Value, air_ratio: Value) -> Value:
        """The hottest spot: the heat flux drives it above the gas, and excess air evens out the flame."""
        duty = thermo.enthalpy(reformed, outlet) - self._mixed_heat
        conductance = _TUBE_CONDUCTANCE * self._load**0.4 * np.sqrt(self._condition.heat_transfer)
        return outlet + duty / conductance * np.sqrt(1.5 / air_ratio)

    def _stack(self, flue: Stream, bridgewall: Value, steam: Value) -> Value:
        """The flue gas preheats the mixed feed, raises steam, and warms the feed water."""
        preheat = self._mixed_heat - thermo.enthalpy(self._mixed, steam)
        after_preheat = bridgewall - preheat / thermo.heat_capacity(flue, bridgewall)
        boiler = _BOILER_CONDUCTANCE * self._condition.boiler_conductance
        after_boiler = self._cooled(flue, after_preheat, self._boiling, boiler)
        return self._cooled(flue, after_boiler, self._water_temp, _FLUE_ECONOMISER_CONDUCTANCE)

    def _cooled(self, gas: Stream, hot: Value, sink: Value, conductance: Value) -> Value:
        return hot - self._effectiveness(conductance, gas, self._boiling) * (hot - sink)

    def _wall_loss(self, tube_wall: Value) -> Value:
        radiation = _INLET_PIPING_RADIATION * self._condition.inlet_piping_radiation
        return (
            _FURNACE_WALL_CONDUCTANCE * (tube_wall - self._ambient)
            + _VESSEL_CONDUCTANCE * (_VESSEL_K - self._ambient)
            + radiation * (self._inlet**4 - self._ambient**4)
        )

    def _effectiveness(self, conductance: Value, flows: Stream, t: Value) -> Value:
        return 1 - np.exp(-conductance * self._condition.heat_transfer / thermo.heat_capacity(flows, t))


def steady_state(inputs: Mapping[str, Value], condition: Condition = NEW) -> dict[str, Value]:
    """The outputs, in the order and units of `simulator.tags.OUTPUTS`."""
    streams = Flowsheet(inputs, condition).solve()
    syngas_flow, flue_flow = streams.syngas.sum(axis=0), streams.flue.sum(axis=0)
    syngas, flue = 100 * streams.syngas / syngas_flow, 100 * streams.flue / flue_flow
    return {
        "syngas_flow": syngas_flow,
        "syngas_h2": syngas[H2],
        "syngas_co": syngas[CO],
        "syngas_co2": syngas[CO2],
        "syngas_ch4": syngas[CH4],
        "h2_product": np.maximum(streams.product, 0.0),  # a cold reformer makes less than the recycle
        "offgas_flow": streams.offgas.sum(axis=0),
        "flue_flow": flue_flow,
        "flue_co2": flue[CO2],
        "flue_o2": flue[O2],
        "reformer_outlet_temp": streams.reformer_outlet - ZERO_C,
        "tube_wall_temp": streams.tube_wall - ZERO_C,
        "lts_outlet_temp": streams.shift_outlet - ZERO_C,
        "steam_temp": streams.steam - ZERO_C,
        "stack_temp": streams.stack - ZERO_C,
    }
