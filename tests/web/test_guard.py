import socket

import httpx
import pytest

from advisor.web import guard
from tests.support.web import OPERATOR, Site

LOCK = {"kind": "lock", "setpoint": "air", "locked": True}
JSON = {"Content-Type": "application/json"}


def test_only_the_displays_own_page_may_post(site):
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": site.url},
    ):
        assert site.act(headers=headers, **LOCK).status_code == 403
    assert not site.backend.actions
    assert site.act(headers={"Origin": site.url}, **LOCK).status_code == 200


def test_a_form_cannot_post(site):
    answer = site.http.post("/api/actions", data=LOCK, auth=OPERATOR)
    assert answer.status_code == 415


def test_a_host_name_must_be_known_except_to_monitors(tmp_path):
    with Site(tmp_path, http={"listen": "127.0.0.1:0", "allowed_hosts": ["Unit4.example"]}) as site:

        def get(host, path="/api/advice"):
            return site.http.get(path, headers={"Host": host})

        for host in ("unit4.example:443", "localhost:1", "[::1]:9464", "192.0.2.7"):
            assert get(host).status_code == 200
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example"):
            assert "http.allowed_hosts" in get(host).json()["detail"]
        assert get("other.example", "/metrics").status_code == 200


@pytest.mark.parametrize("path", ["/", "/api/advice", "/absent"])
def test_every_answer_forbids_framing_and_outside_content(site, path):
    headers = site.http.get(path).headers
    assert "default-src 'self'" in headers["content-security-policy"]
    assert "frame-ancestors 'none'" in headers["content-security-policy"]
    assert "access-control-allow-origin" not in headers


def test_a_large_body_is_refused_whether_or_not_its_length_is_declared(site):
    body = b'{"setpoints": {}}'.ljust(guard.MAX_BODY_BYTES)
    assert site.http.post("/api/what-if", content=body, headers=JSON).status_code == 200
    assert site.http.post("/api/what-if", content=body + b" ", headers=JSON).status_code == 413
    assert site.http.post("/api/what-if", content=iter([body, b" "]), headers=JSON).status_code == 413


def test_a_body_that_never_comes_is_given_up(site, monkeypatch):
    monkeypatch.setattr(guard, "BODY_TIMEOUT_S", 0.05)
    with socket.create_connection(("127.0.0.1", httpx.URL(site.url).port), timeout=60) as connection:
        connection.sendall(b"POST /api/what-if HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_run_of_what_ifs_is_slowed_and_advice_is_still_served(site):
    answers = (site.http.post("/api/what-if", json={"setpoints": {}}) for _ in range(500))
    refusal = next(answer for answer in answers if answer.status_code != 200)
    assert refusal.status_code == 429
    assert int(refusal.headers["retry-after"]) >= 1
    assert site.http.get("/api/advice").status_code == 200
