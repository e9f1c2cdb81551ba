import csv
import io
from datetime import timedelta

import pytest

from advisor.advice import Choices, Reading, State
from advisor.daemon.benefit import benefit_statements
from advisor.daemon.schema import advice_statements
from advisor.errors import AdvisorError
from tests.support.conditions import ADJUSTABLE, NOON, move, outcome
from tests.support.opcua import advice
from tests.support.web import VIEWER

AFTERNOON = {"from": "2026-01-05T13:00+01:00", "to": NOON.timestamp() + 7200}


@pytest.fixture
def site(serve):
    """With a move at noon, and two minutes in which it earned 30 EUR/h."""
    site = serve(**ADJUSTABLE)
    rate = {"realised": 30, "uncertainty": 3, "left": 6}
    first = advice(901, time=NOON, move=move(cycle=901), money_benefit=rate)
    second = advice(902, time=NOON + timedelta(minutes=2), outcome=outcome(cycle=901))
    statements = [*advice_statements(first), *advice_statements(second), *benefit_statements(first, second)]
    site.backend.store.write(statements, State(), Choices(), 0.0)
    return site


def test_the_benefit_and_its_export_agree(site):
    found = site.http.get("/api/benefit", params=AFTERNOON).json()
    assert (found["start"], found["money"]["realised_total"]) == ("2026-01-05T12:00:00Z", 1)
    text = site.http.get("/api/benefit.csv", params=AFTERNOON).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [(row["period"], float(row["money.realised_total"])) for row in rows] == [
        ("whole", 1),
        ("part", 1),
        ("part", 0),
    ]
    assert (rows[0]["money.total_unit"], rows[0]["moves.share_followed"]) == ("EUR", "1.0")


def test_a_period_to_come_is_empty(site):
    found = site.http.get("/api/benefit?from=2900-01-01&to=2901-01-01").json()
    assert (found["parts"], found["unrecorded_s"], found["money"]["realised"]) == ([], 0, None)


@pytest.mark.parametrize("route", ["benefit", "benefit.csv", "moves", "handover"])
def test_a_bad_period_is_refused_by_name(site, route):
    for query in ("from=soon", "from=2026-01-02&to=2026-01-01", "from=0001-01-01T00:00%2B05:00", "to=nan"):
        answer = site.http.get(f"/api/{route}?{query}")
        assert answer.status_code == 422 and query.partition("=")[0] in answer.json()["detail"]


def test_the_handover_has_the_periods_moves_and_what_stands_now(site):
    limit = {"kind": "limit", "constraint": "air_ratio", "min": 1.1, "for_s": 28800, "note": "wet fuel"}
    assert site.act(VIEWER, **limit).status_code == 403
    assert "maximum" in site.act(**limit, maximum=1.3).json()["detail"]
    assert site.act(**limit).json()["limits"]["air_ratio"]["by"] == "ana"
    site.backend.rig.forced["fuel"] = Reading(0.0, "bad")
    site.backend.cycle()
    then, now = (site.http.get("/api/handover", params=period).json() for period in (AFTERNOON, {}))
    assert [(made["id"], made["outcome"]["followed"]) for made in then["moves"]] == [(4, "yes")]
    assert then["moves"] == site.http.get("/api/moves", params=AFTERNOON).json()
    assert (then["actions"], [action["by"] for action in now["actions"]]) == ([], ["ana"])
    assert now["choices"]["limits"]["air_ratio"]["note"] == "wet fuel"
    assert [fault["tag"] for fault in now["faults"]] == ["fuel"]


def test_the_summary_gives_the_verdict_even_without_the_history(site, monkeypatch):
    assert site.http.get("/api/summary").json()["benefit"]["money"]["total_unit"] == "EUR"

    def locked(*_):
        raise AdvisorError("The history cannot be read now.")

    monkeypatch.setattr(site.backend, "benefit", locked)
    site.backend.rig.forced["load"] = Reading(0.0, "bad")
    site.backend.cycle()
    found = site.http.get("/api/summary").json()
    assert (found["name"], found["status"], found["health"]) == ("boiler", "withheld", "failure")
    assert (found["reason"]["tag"], found["benefit"]) == ("load", None)
