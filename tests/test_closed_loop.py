"""Plant, advisor and operator together, scored on the true plant. The benchmarks run ten seeds."""

import pytest

from benchmarks.closed_loop.plants.reformer import Reformer
from benchmarks.closed_loop.plants.textbook import Benoit, Reactor
from benchmarks.closed_loop.run import BROKEN, Run


def broken(entries):
    return [entry for entry in entries if entry.excess > BROKEN]


@pytest.mark.parametrize(
    "make",
    [lambda: Reactor(0, constrained=True), lambda: Reactor(0, constrained=False), lambda: Benoit(0)],
    ids=["Williams-Otto, constrained", "Williams-Otto", "Benoit"],
)
def test_a_wrong_model_still_leads_to_the_true_optimum(make):
    run = Run(make(), 0, interval_s=1800).until(14)
    assert 0.85 <= run.process.share() < 1.05
    assert len(broken(run.steps)) <= 1 and run.process.excess() <= BROKEN and run.withheld <= 0.1


@pytest.mark.parametrize("seed", [4, 21])
def test_moves_in_one_line_do_not_leave_the_way_along_a_limit_untried(seed):
    run = Run(Benoit(seed), seed).until(8)
    assert run.process.share() > 0.85 and broken(run.steps) == []


def test_a_plant_at_its_true_optimum_is_not_led_away():
    reactor = Reactor(0, constrained=False, at_optimum=True)
    Run(reactor, 0, interval_s=1800).until(14)
    assert reactor.profit(reactor.optimum) - reactor.profit(reactor.setpoints) <= 2


@pytest.mark.parametrize(
    ("scenario", "operator", "entered_tags"), [("nominal", "person", True), ("different", "exact", False)]
)
def test_some_hours_of_advice_capture_much_of_a_reformers_gain(scenario, operator, entered_tags):
    run = Run(Reformer(scenario, 0, entered_tags=entered_tags), 0, operator=operator, interval_s=1800).until(
        5
    )
    assert 0.6 <= run.process.share() < 1.01
    assert len(run.steps) >= 4 and broken(run.steps) == [] and run.withheld <= 0.1
    assert {entry.move_id for entry in broken(run.entries)} <= run.mistyped and len(run.mistyped) <= 2
    assert "signal_failed" not in [note.code for note in run.advice.notes]


@pytest.mark.parametrize(
    ("scenario", "code"),
    [("frozen-sensor", "flatline"), ("bad-quality", "bad_quality"), ("trip", "not_running")],
)
def test_a_fault_stops_the_advice_until_it_clears(scenario, code):
    """Each fault lasts from the 25th minute to the 65th."""
    run = Run(Reformer(scenario, 0, event_s=1500), 0, operator="nobody").until(100 / 60)
    statuses = [status for _, status in run.statuses]
    assert statuses[1:4] == ["move", code, code]
    assert not {"move", "stay"} & set(statuses[2:6])
    assert statuses[-1] == "move"
