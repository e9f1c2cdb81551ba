"""The results of training as plain data, for the console, the report and `--json`."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from advisor.config import Config
from advisor.model.formulas import Formulas
from advisor.model.verdict import verdict_on
from advisor.training.fitting.gains import doubt_in
from advisor.training.fitting.pipeline import Trained
from advisor.training.fitting.region import inside
from advisor.training.fitting.verdict import STEP_TEST_METHOD, step_tests


def summary_of(result: Trained, config: Config) -> dict[str, Any]:
    card, history = result.card, result.history
    used = Formulas(config).outputs_used
    by_cause = Counter(dict.fromkeys(("missing", "shutdown", "outlier", "transient"), 0))
    for rule in result.dropped:
        by_cause[rule.cause] += rule.rows
    outputs = zip(card.outputs, result.use_linear, result.network_scores, result.linear_scores, strict=True)
    return {
        "verdict": asdict(verdict_on(card, config)),
        "rows_read": history.rows_read,
        "rows_used": result.rows_used,
        "rows_held_out": result.rows_held_out,
        "rows_dropped": dict(by_cause),
        "rows_dropped_by_rule": [asdict(rule) for rule in result.dropped],
        "missing_values": {name: dict(found) for name, found in history.missing.items() if found},
        "setpoints": {name: _setpoint(result, config, name) for name in config.setpoints},
        "outputs": {
            output.name: {
                **output.model_dump(include={"r2", "rmse", "unit", "gains", "lag", "settling_s"}),
                "model": "linear" if is_linear else "network",
                "network": asdict(network),
                "linear": asdict(linear),
            }
            for output, is_linear, network, linear in outputs
        },
        "outputs_used": [name for name in config.outputs if name in used],
        "step_tests": [asdict(test) for test in step_tests(card, config, history.period or 0.0)],
        "step_test_method": STEP_TEST_METHOD,
        "held_out_in_envelope": inside(card.envelope, result.held.x),
        "warnings": [caveat.model_dump() for caveat in card.caveats],
        "notes": history.notes,
    }


def _setpoint(result: Trained, config: Config, name: str) -> dict[str, Any]:
    at = list(config.inputs).index(name)
    return {
        "unit": config.inputs[name].unit,
        "steps": result.movements[name].steps,
        "whole": result.card.inputs[at].whole,
        "doubt": doubt_in(result.movements[name]).why,
    }
