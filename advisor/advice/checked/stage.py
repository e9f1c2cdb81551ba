"""The first stage of a cycle: from the snapshot to values that can be believed."""

from dataclasses import dataclass, replace

from advisor.advice.balances import check_balances
from advisor.advice.checked.checks import Locks, check_readings, find_locks
from advisor.advice.checked.frozen_tags import with_frozen_times
from advisor.advice.checked.observation import Observation, observe
from advisor.advice.checked.today import check_pause, prices_in_force, todays_plant
from advisor.advice.laboratory import check_questions
from advisor.advice.records import BalanceHealth, PriceInForce, Reason
from advisor.advice.snapshot import Snapshot
from advisor.advice.state import State
from advisor.model.plant import PlantModel


@dataclass(frozen=True)
class Checked:
    plant: PlantModel  # with today's limits, bounds and prices
    seen: Observation
    locks: Locks
    prices: dict[str, PriceInForce]
    is_readable: bool  # the plant runs, and its inputs are known
    reasons: list[Reason]  # to withhold the advice, as found so far
    balances: dict[str, BalanceHealth]
    balance_notes: list[Reason]
    suspects: dict[str, float]  # instruments that a balance puts in doubt, each since a time

    @property
    def time(self) -> float:
        return self.seen.snapshot.time

    @property
    def free(self) -> list[int]:
        """The columns of the setpoints that may move."""
        pairs = zip(self.plant.setpoint_columns, self.plant.config.setpoints, strict=True)
        return [column for column, name in pairs if name not in self.locks]

    def withheld_for(self, reasons: list[Reason]) -> "Checked":
        return replace(self, reasons=[*self.reasons, *reasons]) if reasons else self

    def problem_key(self, policy: str) -> str:
        return f"{self.plant.surrogate.digest} {policy}"


def check(plant: PlantModel, snapshot: Snapshot, state: State) -> tuple[Checked, State]:
    snapshot = replace(snapshot, choices=snapshot.choices.in_force(snapshot.time))
    snapshot, state = with_frozen_times(plant.config, snapshot, state.fitted_to(plant))
    seen = observe(plant, snapshot, state.stopped_at)
    faults, prices = check_readings(plant, seen), prices_in_force(plant.config, seen)
    today = todays_plant(plant, snapshot.choices, prices)
    new = seen.is_after(state.time) & (not snapshot.offline)
    found, memory = check_balances(today, seen.times[new], seen.samples[new], state.balances)
    checked = Checked(
        plant=today,
        seen=seen,
        locks=find_locks(plant, seen),
        prices=prices,
        is_readable=not faults,
        reasons=[
            *(faults or found.reasons),
            *check_pause(snapshot.choices),
            *check_questions(plant.config, snapshot.choices.lab_questions, plant.formulas.outputs_used),
        ],
        balances=found.health,
        balance_notes=found.notes,
        suspects=found.suspects,
    )
    return checked, state.model_copy(update={"stopped_at": seen.stopped_at, "balances": memory})
