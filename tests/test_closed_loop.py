"""Plant, advisor and operator together, scored on the first-principles model."""

import pytest

from benchmarks.closed_loop_history import train_on_history
from benchmarks.closed_loop_run import Run, Schedule

SHORT = Schedule(105)


@pytest.mark.parametrize(("scenario", "least"), [("nominal", 0.95), ("aged", 0.90)])
def test_following_the_advice_captures_the_gain_within_the_limits(scenario, least):
    run = Run(scenario, seed=0, schedule=SHORT)
    assert least <= run.share_of_gain < 1.01
    assert len(run.broken_steps) >= 2 and not any(run.broken_steps)


def test_without_safeguards_the_same_measure_finds_broken_limits():
    assert any(Run("aged", seed=0, safeguards=False, schedule=SHORT).broken_steps)


def test_the_target_stands_on_a_steady_noisy_plant():
    run = Run("steady", seed=0, schedule=Schedule(40, interval=1, follow_from=100))
    assert run.target_changes == 0
    assert len(run.withheld) == 30 and not any(run.withheld)


@pytest.mark.parametrize("scenario", ["frozen-sensor", "bad-quality", "trip"])
def test_a_fault_stops_the_advice_until_it_clears(scenario):
    run = Run(scenario, seed=0, schedule=Schedule(72, interval=3, event_at=14, follow_from=100))
    assert run.cycles[3].verdict.status == "move"
    assert len(run.advised_in_fault) >= 12 and not any(run.advised_in_fault)
    assert run.resumed


def test_a_model_from_a_messy_history_captures_most_of_the_gain(tmp_path):
    run = Run("nominal", seed=0, model_path=train_on_history(tmp_path, steps=10_000))
    assert run.share_of_gain >= 0.85
