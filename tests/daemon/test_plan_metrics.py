from datetime import timedelta
from unittest.mock import MagicMock

from prometheus_client.parser import text_string_to_metric_families

from advisor.advice import Choices, expired
from advisor.advice.choices import Order
from advisor.daemon.metrics import Metrics
from tests.support.conditions import NOON
from tests.support.opcua import advice


def series(given, choices):
    vitals = MagicMock(advice=given, choices=choices, unit="boiler", model_digest="0")
    families = text_string_to_metric_families(Metrics(lambda: vitals).text().decode())
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_each_setpoints_next_planned_change_has_a_series_until_the_advice_expires():
    later = NOON + timedelta(hours=1)
    plan = [
        {"time": NOON, "setpoints": {"air": 43}, "why": ""},
        {"time": later, "setpoints": {"air": 45, "damper": 25}, "why": ""},
    ]
    shown = series(advice(plan=plan), Choices(no_tests=Order(by="ana", since=NOON)))
    assert shown["advisor_orders", "no_tests"] == 1
    assert {key: value for key, value in shown.items() if "planned" in key[0]} == {
        ("advisor_planned_moves",): 2,
        ("advisor_planned_setpoint", "air"): 43,
        ("advisor_planned_setpoint", "damper"): 25,
        ("advisor_planned_timestamp_seconds", "air"): NOON.timestamp(),
        ("advisor_planned_timestamp_seconds", "damper"): later.timestamp(),
    }
    shown = series(expired(advice(plan=plan)), Choices())
    assert {key: value for key, value in shown.items() if "planned" in key[0]} == {
        ("advisor_planned_moves",): 0
    }
