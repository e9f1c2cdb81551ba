"""A large unit whose advice a test writes itself, so that the display can be put in any state."""

import math
import time
from datetime import UTC, datetime, timedelta

from advisor.advice import Advice, Choices, State
from advisor.advice.choices import apply_action
from advisor.advice.records import Learning
from advisor.config import Config
from advisor.daemon import benefit, history
from advisor.daemon.schema import advice_statements
from advisor.daemon.store import Store
from advisor.web.reports import LoggedAction
from tests.support.web import USERS, RigBackend

SETPOINT = "Secondary combustion air to the north burner row, cell {}"
CONSTRAINT = "Highest tube skin temperature in the radiant section, pass {}"


def large_config(setpoints=25, constraints=20, outputs=20, **tables):
    """Long labels, one objective, and money. Every key starts with `key_`, so that a test can look for it."""
    setpoint = {"unit": "kNm3/h", "bounds": [20, 60], "adjustable": [10, 70], "resolution": 0.125}
    limit = {"value": "key_y0", "unit": "°C", "max": 950, "adjustable": [900, 960]}
    inputs = {
        f"key_u{n}": {**setpoint, "label": SETPOINT.format(n), "node": f"ns=2;s=FIC{100 + n}.PV"}
        for n in range(setpoints)
    }
    inputs["key_u0"]["entered"] = "key_entered"
    inputs["key_load"] = {"label": "Crude feed", "unit": "t/h", "node": "ns=2;s=FT001.PV"}
    return Config.model_validate(
        {
            "name": "Crude heater 4",
            "model": {"path": "none.onnx"},
            "http": {"listen": "127.0.0.1:0"},
            "users": USERS,
            "schedule": {"interval_s": 300},
            "inputs": inputs,
            "signals": {"key_entered": {"node": "ns=2;s=FIC100.SP"}},
            "outputs": {
                f"key_y{n}": {"label": f"Tube skin, pass {n}", "unit": "°C", "node": f"ns=2;s=TI{n}.PV"}
                for n in range(outputs)
            },
            "objectives": {"key_fuel": {"label": "Fuel burnt", "minimize": "key_y0", "unit": "kg/h"}},
            "constraints": {
                f"key_c{n}": {**limit, "label": CONSTRAINT.format(n)} for n in range(constraints)
            },
            "money": {"label": "Margin", "value": "-key_price * key_y0", "unit": "EUR/h"},
            "prices": {
                "key_price": {"label": "Fuel price", "value": 0.5, "adjustable": [0, 2], "unit": "EUR/kg"}
            },
            "balances": {"key_mass": {"label": "Mass balance", "value": "key_y0", "tolerance": 0.5}},
            **tables,
        }
    )


def move(state="offered", entered=0, purpose="gain", number=7, **fields):
    afters = {"key_u3": 42.125, "key_u0": 38.0, "key_u24": 41.5, "key_u11": 39.25}
    steps = [
        {"setpoint": name, "before": 40.0, "after": after, "entered": index < entered}
        for index, (name, after) in enumerate(afters.items())
    ]
    return {
        **{"id": number, "cycle": number, "purpose": purpose, "state": state, "steps": steps},
        "offered_at": datetime.now(UTC),
        "why": "Shifts air to the cells that run rich, which saves about 12 kg/h of fuel.",
        "predicted": {"key_fuel": {"value": -12.3, "uncertainty": 2.1}},
        "money": {"value": 6.15, "uncertainty": 1.05},
        **fields,
    }


def outcome(entered=4, number=7, **fields):
    return {
        **{"cycle": number, "move_id": number, "purpose": "gain", "ended": "judged", "followed": "yes"},
        "time": datetime.now(UTC),
        "steps": move(entered=entered)["steps"],
        "predicted": {"key_fuel": -12.3},
        "realised": {"key_fuel": -10.4},
        "uncertainty": {"key_fuel": 1.6},
        **fields,
    }


def hours_ahead(config):
    """A load that rises by 20 t/h in three hours, and two moves to meet it."""
    times = [datetime.now(UTC) + timedelta(minutes=15 * n) for n in range(25)]
    rise = [min(max((n - 4) / 12, 0), 1) for n in range(25)]
    load = {"values": [210 + 20 * part for part in rise], "uncertainty": [0.6 * n**0.5 for n in range(25)]}
    skin = [930 + 24 * part - 8 * (n > 4) - 6 * (n > 10) for n, part in enumerate(rise)]
    plan = [
        {"time": times[4], "setpoints": {"key_u3": 41.375, "key_u1": 43.875}, "why": "The feed will rise."},
        {"time": times[10], "setpoints": {"key_u1": 42.625}, "why": "The feed goes on rising."},
    ]
    outlook = {
        "times": times,
        "inputs": {"key_load": load},
        "constraints": dict.fromkeys(config.constraints, skin),
    }
    return {"plan": plan, "outlook": outlook}


def step_response(settled, lag_s=600.0, dead_s=0.0, lead_s=0.0, error=0.05):
    """Two equal lags behind a dead time. A long lead overshoots, and a negative one answers inversely."""
    times = [120.0 * n for n in range(60)]
    spans = [max(time - dead_s, 0.0) / lag_s for time in times]
    values = [settled * (1 - (1 + (1 - lead_s / lag_s) * span) * math.exp(-span)) for span in spans]
    errors = [error * (1 - math.exp(-time / lag_s)) for time in times]
    return {"times_s": times, "values": values, "uncertainty": errors}


class StagedBackend(RigBackend):
    choices = Choices()

    def __init__(self, folder, **options):
        self.config = large_config(**options)
        self.store, self._advice = Store(folder), None
        self.alive, self.actions, self.learned, self._cycle = True, [], Learning(), 0

    def show(self, ago_s=0.0, **fields):
        """Publishes advice with these fields. The setpoints stand where the steps of its move put them."""
        config, now = self.config, datetime.now(UTC) - timedelta(seconds=ago_s)
        self._cycle += 1
        steps = (fields.get("move") or fields.get("last_move") or {"steps": []})["steps"]
        shown = {s["setpoint"]: s.get("actual") or s["after" if s["entered"] else "before"] for s in steps}
        wave = math.sin(self._cycle / 9)
        rate = {"realised": 5 + wave, "uncertainty": 1.0, "left": 2.0}
        worth = {"relaxed_by": 5, "gain": 4, "objective": "key_fuel", "unit": "kg/h", "money_per_unit": 0.42}
        setpoint = {"target": 45.0, "min": 20, "max": 60, "unit": "kNm3/h", "resolution": 0.125}
        constraint = {"current": 930 + 5 * wave, "target": 940.0, "max": 950, "unit": "°C"}
        constraints = dict.fromkeys(config.constraints, constraint)
        constraints[[*constraints][-1]] = {**constraint, "binding": True, "worth": worth}
        advice = Advice.model_validate(
            {
                **{"cycle": self._cycle, "time": now, "valid_until": now + timedelta(seconds=900)},
                "status": "move"
                if fields.get("move", {}).get("state") in ("offered", "entering")
                else "stay",
                "health": "normal",
                "setpoints": {
                    name: {**setpoint, "current": shown.get(name, 40.0)} for name in config.setpoints
                },
                "objectives": {"key_fuel": {"goal": "minimize", "current": 2150 + 9 * wave, "unit": "kg/h"}},
                "constraints": constraints,
                "money": {"current": 1520.0, "unit": "EUR/h"},
                "prices": {"key_price": {"value": 0.5, "source": "config", "unit": "EUR/kg"}},
                "benefit": {"key_fuel": {"realised": -10.0, "uncertainty": 2.0, "left": -4.0}},
                "money_benefit": rate,
                "tags": {
                    name: {"value": 210 + 8 * wave, "quality": "good", "unit": tag.unit}
                    for name, tag in config.tags.items()
                },
                **fields,
            }
        )
        statements = [
            *advice_statements(advice, ("key_load",)),
            *benefit.benefit_statements(self._advice, advice),
        ]
        self.store.write(statements, State(), self.choices, 0.0)
        self._advice, self._expires = advice, time.monotonic() + 900 - ago_s
        return advice

    def trend(self, since, max_points):
        return history.trend(self.store, since, max_points)

    def advice_log(self, *, before_cycle=None, only_moves=False):
        return history.advice_log(self.store, before_cycle, only_moves)

    def learning(self):
        return self.learned

    async def act(self, action, by, via):
        now = datetime.now(UTC)
        self.choices, summary = apply_action(self.choices, action, by, now, self.config, self._advice)
        self.actions.append(LoggedAction(time=now, by=by, via=via, summary=summary))
