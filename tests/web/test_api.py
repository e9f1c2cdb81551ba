import csv
import io
import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from advisor.advice import Advice, Reading
from tests.support.plants import boiler_outputs
from tests.support.web import OPERATOR


def test_advice_is_the_backends(site):
    assert Advice.model_validate_json(site.http.get("/api/advice").text) == site.backend.advice()


def test_probes_tell_a_living_process_from_valid_advice(site):
    def statuses():
        return [site.http.get(path).status_code for path in ("/healthz", "/readyz")]

    assert statuses() == [200, 200]
    site.backend.rig.forced["load"] = Reading(40.0, "bad")
    site.backend.cycle()
    assert statuses() == [200, 503]
    assert "load" in site.http.get("/readyz").text
    site.backend.alive = False
    assert statuses() == [503, 503]


def test_metrics_are_prometheus_text(site):
    answer = site.http.get("/metrics")
    assert answer.text == "advisor_cycles_total 1\n"
    assert answer.headers["content-type"].startswith("text/plain; version=")


def test_a_display_gets_the_content_only_when_it_has_changed(site):
    first = site.http.get("/api/display").json()
    known = {"revision": first["revision"]}
    assert site.http.get("/api/display", params=known).json()["content"] is None
    site.act(kind="lock", setpoint="air", locked=True)
    assert site.http.get("/api/display", params=known).json()["content"]["choices"]["locked"] == ["air"]


def test_a_display_follows_a_reloaded_config_and_sees_no_secret(site):
    text = site.http.get("/api/display").text
    assert not any(secret in text for secret in (OPERATOR[1], "opc.tcp", "boiler.onnx"))
    site.backend.config = site.backend.config.model_copy(update={"name": "second", "users": {}})
    layout = site.http.get("/api/display").json()["content"]["layout"]
    assert (layout["name"], layout["actions"]) == ("second", False)


def test_age_and_life_left_add_up_to_the_validity(site):
    site.backend.cycle(ago_s=30)
    shown = site.http.get("/api/display").json()
    assert shown["age_s"] >= 30
    assert shown["age_s"] + shown["valid_for_s"] == pytest.approx(180, abs=0.01)


def test_what_if_predicts_and_changes_nothing(site):
    before = site.http.get("/api/display").json()["revision"]
    result = site.http.post("/api/what-if", json={"setpoints": {"air": 30}}).json()
    assert result["outputs"]["nox"]["predicted"] == pytest.approx(boiler_outputs(40, 30, 20)["nox"], rel=1e-5)
    assert [limit["name"] for limit in result["broken"]] == ["air_ratio"]
    assert site.http.get("/api/display").json()["revision"] == before


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('{"setpoints": {"aire": 30}}', "Did you mean 'air'"),
        ('{"setpoints": {"air": NaN}}', "setpoints.air"),
        ('{"setpoints": {"air": true}}', "setpoints.air"),
        ('{"setpoints": {"air": 1e300}}', "ordinary number"),
        ('{"setpoints": {"\\ud800": 1}}', ""),
        ('{"air": 30}', "setpoints"),
        ("{", "JSON"),
        pytest.param("[" * 50_000, "", id="deep"),
    ],
)
def test_a_bad_what_if_gets_one_message(site, body, message):
    answer = site.http.post("/api/what-if", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code in (400, 422)
    assert message in answer.json()["detail"]


_TEXT = st.text(st.characters(), max_size=5) | st.sampled_from(["air", "efficiency", "emissions", "\ud800"])
_VALUE = st.none() | st.booleans() | st.floats() | st.integers() | _TEXT


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(
    action=st.fixed_dictionaries({"kind": st.just("lock"), "setpoint": _TEXT, "locked": _VALUE})
    | st.fixed_dictionaries({"kind": st.just("prefer"), "objectives": st.dictionaries(_TEXT, _VALUE)})
    | st.fixed_dictionaries(
        {"kind": st.just("respond"), "target_id": st.just(1), "decision": st.just("declined"), "note": _TEXT}
    )
)
def test_no_action_breaks_the_server_or_the_display(site, action):
    headers = {"Content-Type": "application/json"}
    answer = site.http.post("/api/actions", content=json.dumps(action), headers=headers, auth=OPERATOR)
    assert answer.status_code in (200, 422)
    assert [site.http.get(f"/api/{path}").status_code for path in ("display", "actions")] == [200, 200]


def test_the_log_is_paged_and_the_trend_follows_the_cycles(site):
    assert len(site.http.get("/api/trend").json()) == 1
    for _ in range(4):
        site.backend.cycle()

    def cycles(path):
        return [entry["cycle"] for entry in site.http.get(path).json()]

    assert cycles("/api/trend") == [1, 2, 3, 4, 5]
    assert cycles("/api/log?limit=2") == [5, 4]
    assert cycles("/api/log?limit=2&before_cycle=4") == [3, 2]


@pytest.mark.parametrize(
    "query",
    [
        "trend?span_s=nan",
        "trend?span_s=1e30",
        "trend?points=5000",
        "log?limit=0",
        f"log?before_cycle={2**63}",
    ],
)
def test_history_past_its_limits_is_refused(site, query):
    answer = site.http.get(f"/api/{query}")
    assert answer.status_code == 422
    assert re.search(r"\?(\w+)", query)[1] in answer.json()["detail"]


def exported(site):
    return list(csv.DictReader(io.StringIO(site.http.get("/api/log.csv").content.decode("utf-8-sig"))))


def test_the_export_holds_every_cycle_with_its_gains(site):
    backend = site.backend
    advice = backend.advice()
    backend.rig.follow(advice)
    outcome = backend.cycle().outcome
    backend.entries += [backend.entries[1].model_copy(update={"cycle": cycle}) for cycle in range(3, 451)]
    rows = exported(site)
    assert [int(row["cycle"]) for row in rows] == list(range(450, 0, -1))
    first = rows[-1]
    assert first["followed"] == "yes"
    assert float(first["setpoints.air.next"]) == advice.setpoints["air"].next
    assert float(first["objectives.efficiency.predicted_gain"]) == outcome.predicted["efficiency"]
    assert float(first["objectives.efficiency.realised_gain"]) == outcome.realised["efficiency"]


@pytest.mark.parametrize(("note", "cell"), [("=1+1", "'=1+1"), ("x;=1+1", "x;'=1+1"), ("\t@A1", "'\t'@A1")])
def test_a_note_is_never_a_formula_in_the_export(site, note, cell):
    site.act(kind="respond", target_id=1, decision="accepted", note=note)
    site.backend.cycle()
    assert exported(site)[0]["note"] == cell


def test_the_description_covers_the_api_and_names_no_other_site(site):
    answer = site.http.get("/openapi.json")
    description = answer.json()
    assert set(description["paths"]) == {
        *("/healthz", "/readyz", "/metrics", "/api/advice", "/api/what-if", "/api/trend"),
        *("/api/log", "/api/log.csv", "/api/actions", "/api/sign-in", "/api/learning", "/api/moves"),
        *("/api/benefit", "/api/benefit.csv", "/api/handover", "/api/summary"),
    }
    assert description["paths"]["/api/actions"]["post"]["security"] == [{"operator": []}]
    assert description["components"]["securitySchemes"]["operator"]["scheme"] == "basic"
    assert "://" not in answer.text
    assert [site.http.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]


def test_only_the_displays_own_files_are_served(site):
    assert site.http.get("/static/main.js").headers["content-type"].startswith("text/javascript")
    assert site.http.get("/static/..%2Fapp.py").status_code == 404
