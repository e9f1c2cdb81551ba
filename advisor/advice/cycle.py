"""One cycle:

readings -> checked values -> belief and forecast -> front -> target -> plan -> move -> record
"""

from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from advisor.advice.belief import findings
from advisor.advice.belief.intake import take_in
from advisor.advice.belief.learn import Learned, learn
from advisor.advice.belief.runaway import check_runaway
from advisor.advice.benefit import claims, moved_baseline
from advisor.advice.checked.stage import Checked, check
from advisor.advice.checked.today import are_alike, terms_of
from advisor.advice.forecast.forecast import Forecast, forecast, watch
from advisor.advice.forecast.upsets import check_upsets
from advisor.advice.laboratory import check_awaited
from advisor.advice.moves.entries import Entry, read_entries
from advisor.advice.moves.life import see_move_through
from advisor.advice.planning.averages import trail
from advisor.advice.planning.front import NoAdvice, Plan, Stop, make_plan
from advisor.advice.records import Advice
from advisor.advice.report import record
from advisor.advice.snapshot import Snapshot
from advisor.advice.state import State
from advisor.advice.steady_time import on_steady_time, shifted
from advisor.advice.track_record.keep import keep_track
from advisor.advice.track_record.publish import with_track_record
from advisor.advice.track_record.way_back import waived_for_retreat, with_waived, with_way_back
from advisor.model.plant import PlantModel

_LIBRARIES = ThreadpoolController()
# Once glibc has seen a block this large freed, it keeps a cycle's arrays for the next. Otherwise it hands
# them back to the system, and faulting them in again takes a tenth of the cycle.
np.empty(8 << 20, dtype=np.uint8)


def advise(
    plant: PlantModel, snapshot: Snapshot, state: State, *, should_stop: Stop = None
) -> tuple[Advice, State]:
    """The advice for a snapshot, and the state for the next cycle.

    Once `should_stop` is true, every search ends with the best that it has found.
    """
    snapshot, state = on_steady_time(snapshot, state)
    with _LIBRARIES.limit(limits=1):  # the matrices are small, and a library's idle threads spin
        checked, state = check(plant, snapshot, state)
        learned, checked, state = _update_belief(checked, state)
        checked, waived = waived_for_retreat(checked, state)
        ahead, checked, state = _look_ahead(checked, learned, state)
        entries, state = _read_entries(checked, learned, state)
        state = keep_track(checked.withheld_for(waived), state, partial(claims, learned, state.baseline))
        plan, checked, state = _find_target(checked, learned, ahead, state, should_stop)
        progress = see_move_through(checked, learned, plan, entries, state)
        progress, state = with_way_back(checked.withheld_for(waived), learned, entries, progress, state)
        if progress.moves.open is None:
            checked, waived = checked.withheld_for(waived), []
        state = state.model_copy(
            update={"moves": progress.moves, "cycle": state.cycle + 1, "time": snapshot.time}
        )
        advice = record(checked.withheld_for(list(progress.reasons)), learned, plan, entries, progress, state)
        advice, state = with_track_record(checked, with_waived(advice, waived), state)
    return shifted(advice, state.clock_offset_s), state


def _update_belief(checked: Checked, state: State) -> tuple[Learned | None, Checked, State]:
    plant, seen = checked.plant, checked.seen
    memory, prior = take_in(plant, seen, state.memory, checked.suspects)
    if not checked.is_readable or prior is None:
        return None, checked, state.model_copy(update={"memory": memory})
    learned = learn(
        plant,
        memory,
        prior,
        seen.latest_inputs(plant.config),
        checked.time,
        seen.snapshot.choices.lab_results,
    )
    reasons = findings.check_match(plant, seen, learned.memory) or findings.check_watched(
        plant, seen, learned
    )
    reasons = reasons or check_runaway(checked, learned)
    reasons = reasons or findings.check_fit(plant, learned) or findings.check_calm(plant, seen, learned)
    if not (reasons or seen.snapshot.offline):
        sampled = {name: [each.time for each in known.lab] for name, known in learned.memory.outputs.items()}
        reasons = check_awaited(plant, sampled, checked.time)
    return learned, checked.withheld_for(reasons), state.model_copy(update={"memory": learned.memory})


def _look_ahead(
    checked: Checked, learned: Learned | None, state: State
) -> tuple[Forecast | None, Checked, State]:
    watched = watch(checked, state.watched)
    state = state.model_copy(
        update={"watched": watched, "trailing": trail(checked, state.trailing, state.time)}
    )
    if learned is None or checked.reasons:
        return None, checked, state
    ahead = forecast(checked, watched)
    return ahead, checked.withheld_for(check_upsets(checked.seen, learned, ahead)), state


def _read_entries(checked: Checked, learned: Learned | None, state: State) -> tuple[dict[str, Entry], State]:
    if learned is None:
        return {}, state
    entries = read_entries(checked.plant, checked.seen, learned, state.moves.typed)
    latest = checked.seen.latest_inputs(checked.plant.config)
    earlier = {} if checked.seen.snapshot.is_past else state.baseline
    baseline = moved_baseline(learned, entries, earlier, state.moves, latest)
    return entries, state.model_copy(update={"baseline": baseline})


def _find_target(
    checked: Checked, learned: Learned | None, ahead: Forecast | None, state: State, should_stop: Stop
) -> tuple[Plan | None, Checked, State]:
    if learned is None or ahead is None or checked.reasons:
        return None, checked, state
    choices = checked.seen.snapshot.choices
    terms = terms_of(choices, checked.prices)
    # A target that is kept keeps its binding limits and their worth, which other terms would make untrue.
    start = state if are_alike(state.terms, terms) else state.model_copy(update={"target": None})
    try:
        plan = make_plan(learned, ahead, checked.free, choices.trade_off, start, checked.time, should_stop)
    except NoAdvice as failure:
        return None, checked.withheld_for(failure.reasons), state
    if plan.doubts:
        return plan, checked, state
    archive = dict(zip(plan.space.problem.names, plan.front.x.T.tolist(), strict=True))
    update: dict[str, object] = {"archive": archive, "scale": plan.scale, "anchor": plan.anchor}
    if plan.target is not state.target:
        update |= {"target": plan.target, "target_id": state.target_id + 1, "terms": terms}
    return plan, checked, state.model_copy(update=update)
