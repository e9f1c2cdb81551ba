import math

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from advisor.advice import Advice, Choices, Reading, State
from tests.support.rig import Rig, boiler_card

POLICIES = [
    {},
    {"kind": "limit", "objective": "efficiency", "limits": {"emissions": 64}},
    {"kind": "expression", "maximize": "efficiency - emissions"},
    {"kind": "expression", "minimize": "3"},
]
UPSET = st.tuples(
    st.sampled_from(["load", "air", "damper", "fuel"]),
    st.sampled_from([0.0, -5.0, 41.0, 3.4e38, 1e300, math.nan]),
    st.sets(st.sampled_from(["air", "damper", "gone"])),
)


@settings(max_examples=20, phases=[Phase.generate])
@given(
    policy=st.sampled_from(POLICIES),
    trained=st.booleans(),
    window_s=st.sampled_from([0, 100]),
    damper=st.sampled_from([[0, 100], [20, 20], [70, 70]]),
    upsets=st.lists(UPSET, min_size=2, max_size=3),
)
def test_whatever_is_read_the_advice_is_whole_and_within_its_move_limits(
    tmp_path_factory, policy, trained, window_s, damper, upsets
):
    rig = Rig(
        tmp_path_factory.mktemp("rig"),
        noise=1,
        window_s=window_s,
        card=boiler_card() if trained else None,
        policy=policy,
        inputs={"damper": {"bounds": damper}},
        optimizer={"swarm_size": 60, "iterations": 5},
    )
    rig.wait(120)
    for name, value, locked in upsets:
        rig.forced, rig.choices = {name: Reading(value)}, Choices(locked=locked)
        advice = rig.cycle()
        assert Advice.model_validate_json(advice.model_dump_json()) == advice
        assert State.model_validate_json(rig.state.model_dump_json()) == rig.state
        assert bool(advice.reasons) == (advice.status == "withheld")
        if not advice.reasons:
            for entry, max_move in zip(advice.setpoints.values(), (2, 10), strict=True):
                assert abs(entry.next - entry.current) <= max_move + 1.1  # the largest noise of one sample
