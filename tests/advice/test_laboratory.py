"""Entering, correcting and questioning laboratory results."""

from datetime import timedelta

import pytest

from advisor.advice.choices import Lab
from advisor.advice.laboratory import KEPT
from advisor.errors import InputError
from tests.support.rig import Rig, boiler_card, codes


@pytest.fixture
def rig(tmp_path):
    """Its NOx is 65.12, as the model has it."""
    rig = Rig(tmp_path, outputs={"nox": {"lab": True, "valid_range": [0, 1000]}})
    rig.cycle()
    rig.began = rig.advice.time
    return rig


def enter(rig, value, hours_ago=1.0, output="nox"):
    return rig.act(Lab(output=output, value=value, sampled_at=rig.began - timedelta(hours=hours_ago)))


def values(rig):
    return [result.value for result in rig.choices.lab_results]


def test_a_result_is_corrected_or_withdrawn_by_its_sample_time(rig):
    assert enter(rig, 65.0, 5) == "Entered 65 mg/m3 for nox, sampled 5 h before"
    enter(rig, 65.2)
    assert enter(rig, 64.8).startswith("Corrected 65.2 mg/m3 to 64.8 mg/m3")
    assert enter(rig, None, 5).startswith("Withdrew")
    assert values(rig) == [64.8, None]
    with pytest.raises(InputError, match="no result"):
        enter(rig, None, 5)


@pytest.mark.parametrize(
    ("answer", "hours_ago", "believed"),
    [(650, 1, [650]), (65, 1, [65]), (None, 1, []), (640, 0.5, [650, 640]), (65, 0.5, [65])],
    ids=["confirmed", "corrected", "withdrawn", "borne out by the next", "refuted by the next"],
)
def test_a_far_result_withholds_advice_and_is_not_learned_until_it_is_answered(
    rig, answer, hours_ago, believed
):
    assert "questioned, since about 65.12" in enter(rig, 650)
    enter(rig, 65, 2)
    enter(rig, None, 2)
    assert codes(rig.cycle().reasons) == [("lab_questioned", "nox")] and values(rig) == [None]
    enter(rig, answer, hours_ago)
    assert values(rig) == [None, *believed]
    assert ("lab_questioned", "nox") not in codes(rig.cycle().reasons)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"output": "fuel"}, "not an output that takes laboratory results. Choose from: nox"),
        ({"hours_ago": -1}, "it is now 2027-01-15"),
        ({"hours_ago": 200}, "last 7 days"),
        ({"value": -1}, "between 0 and 1000"),
    ],
)
def test_a_result_that_cannot_be_right_is_refused(rig, entry, message):
    with pytest.raises(InputError, match=message):
        enter(rig, **{"value": 65} | entry)


def test_only_the_latest_entries_are_listed(rig):
    for hours_ago in range(KEPT + 5):
        enter(rig, 65 + hours_ago / 100, hours_ago)
    assert values(rig) == [65 + hours_ago / 100 for hours_ago in range(5, KEPT + 5)]


@pytest.mark.parametrize("card", [None, boiler_card()], ids=["unknown model", "trained model"])
def test_a_limit_waits_for_its_first_result_unless_the_models_error_is_known(tmp_path, card):
    limit = {"permit": {"value": "nox", "max": 80}}
    rig = Rig(tmp_path, card=card, outputs={"nox": {"lab": True}}, constraints=limit)
    assert codes(rig.cycle(2).reasons) == ([] if card else [("collecting_data", "nox")])
    rig.act(Lab(output="nox", value=66, sampled_at=rig.advice.time))
    assert rig.cycle().reasons == []
    assert rig.advice.outputs["nox"].predicted == pytest.approx(66, abs=0.7)


def test_a_limit_waits_again_once_its_results_have_stopped(tmp_path):
    rig = Rig(tmp_path, outputs={"nox": {"lab": True}}, constraints={"permit": {"value": "nox", "max": 80}})
    for _ in range(2):
        rig.clock += 4 * 3600
        rig.act(Lab(output="nox", value=66, sampled_at=rig.cycle(2).time))
    for hours, reasons in [(20, []), (5, [("collecting_data", "nox")])]:
        rig.clock += hours * 3600
        assert codes(rig.cycle().reasons) == reasons
