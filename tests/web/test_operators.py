import pytest

from tests.support.web import OPERATOR, VIEWER, Site

LOCK = {"kind": "lock", "setpoint": "air", "locked": True}


def test_an_action_is_logged_under_the_operators_name(site):
    assert site.http.post("/api/sign-in", auth=OPERATOR).json() == {"name": "ana"}
    assert site.act(**LOCK).json()["locked"] == ["air"]
    [logged] = site.http.get("/api/actions").json()
    assert (logged["by"], logged["via"], logged["summary"]) == ("ana", "http", "Locked air")


def test_only_an_operators_own_password_acts(site):
    for auth, status in [
        (None, 401),
        ((OPERATOR[0], ""), 401),
        ((OPERATOR[0], VIEWER[1]), 401),
        (("nobody", ""), 401),
        (VIEWER, 403),
    ]:
        assert site.act(auth, **LOCK).status_code == status
    for header in ("Basic", "Basic !", "Basic /w==", "Bearer abc"):
        assert site.act(None, {"Authorization": header}, **LOCK).status_code == 401
    assert not site.backend.actions


@pytest.mark.parametrize("users", [{}, {"ana": {"password": OPERATOR[1], "role": "read-only"}}])
def test_actions_are_off_with_no_operator(tmp_path, users):
    with Site(tmp_path, users=users) as site:
        answer = site.act(**LOCK)
    assert answer.status_code == 403
    assert "Actions are off" in answer.json()["detail"]


def test_a_password_file_is_read_afresh_and_may_hold_any_letters(tmp_path):
    file = tmp_path / "password"
    file.write_text("grün:1\n", encoding="utf-8")
    with Site(tmp_path, users={"søren": {"password_file": "password"}}) as site:
        assert site.act(("søren", "grün:1"), **LOCK).status_code == 200
        file.write_text("")
        assert site.act(("søren", "grün:1"), **LOCK).status_code == 401
        assert site.act(("søren", ""), **LOCK).status_code == 401
        file.unlink()
        assert site.act(("søren", ""), **LOCK).status_code == 401


def test_after_many_wrong_passwords_even_the_right_one_waits(site):
    statuses = [site.act((OPERATOR[0], "wrong"), **LOCK).status_code for _ in range(12)]
    assert statuses[:10] == [401] * 10
    assert 429 in statuses
    # Right passwords cost nothing, so one is refused only because of the wrong ones before it.
    attempts = [site.act(auth, **LOCK) for _ in range(3) for auth in ((OPERATOR[0], "wrong"), OPERATOR)]
    assert any("wrong passwords" in answer.text for answer in attempts[1::2])


@pytest.mark.parametrize("name", [VIEWER[0], "a script's old name"])
def test_anothers_wrong_passwords_from_the_same_proxy_do_not_lock_an_operator_out(site, name):
    for _ in range(2):
        while site.act((name, "wrong"), **LOCK).status_code != 429:
            pass
        assert site.act(**LOCK).status_code == 200


def test_an_answer_to_advice_that_no_longer_stands_is_refused(site):
    answer = site.act(kind="respond", target_id=7, decision="accepted")
    assert answer.status_code == 422
    assert "no longer stands" in answer.json()["detail"]
