"""A meter that drifts away from a limit shows room that the plant does not have."""

import pytest

from advisor.advice import Reading
from tests.support.rig import THRIFTY, Rig

LIMIT, DRIFT = 68.0, 4.0


@pytest.mark.parametrize(("max_bias", "is_kept"), [(None, True), (10, False)])
def test_room_that_only_drift_shows_is_used_only_within_a_stated_max_bias(tmp_path, max_bias, is_kept):
    tables = {"outputs": {"nox": {"node": "i=9", "max_bias": max_bias}}, **THRIFTY}
    rig = Rig(
        tmp_path, noise=0.3, window_s=600, constraints={"nox": {"value": "nox", "max": LIMIT}}, **tables
    )
    emissions, statuses = [], set()
    for cycle in range(32):
        drift = -DRIFT * max(cycle - 12, 0) / 20
        for _ in range(120):
            rig.forced["nox"] = Reading(rig.true()["emissions"] + 1 + drift + 0.1 * rig.random.normal())
            rig.sample()
        statuses.add(rig.advise().status)
        rig.follow()
        emissions.append(rig.true()["emissions"] + 1)  # the model is a little wrong from the start
    assert "withheld" not in statuses
    assert emissions[12] > LIMIT - 1.5
    assert (max(emissions) < LIMIT + 0.3) == is_kept
