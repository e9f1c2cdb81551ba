from advisor import Advisor
from advisor.training.replay.run import PastAdvisor
from tests.support.plants import boiler, boiler_outputs


def test_a_past_move_that_matches_the_advice_did_not_follow_it(tmp_path):
    def last_advice(kind):
        unit, inputs = kind(boiler(tmp_path).config), {"load": 40.0, "air": 44.0, "damper": 20.0}
        for minute in range(60):
            unit.observe(60.0 * minute, inputs | {"fuel": float(boiler_outputs(**inputs)["fuel"])})
            advice = unit.advise(60.0 * minute)
            inputs |= {step.setpoint: step.after for step in advice.move.steps} if advice.move else {}
        return advice

    live, past = last_advice(Advisor), last_advice(PastAdvisor)
    assert live.benefit["efficiency"].realised > 1 and live.track_record is not None
    assert past.benefit["efficiency"].realised == 0 and past.track_record is None
