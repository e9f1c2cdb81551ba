"""`advisor overview`: its config, its watch on each unit, and its page."""

import json
import re
import signal
import threading
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from advisor.config.loader import load_file
from advisor.config.overview import MAX_UNITS, OverviewConfig
from advisor.errors import InputError
from advisor.web.unit_watch import UnitWatch
from tests.support.plants import free_port
from tests.support.processes import Advisor, wait_for
from tests.support.proxy import answering
from tests.support.staged import move
from tests.support.tls import tls, write_certificate


@pytest.fixture
def watch():
    stop = threading.Event()

    def start(url, timeout_s=30, **unit):
        config = OverviewConfig(interval_s=0.05, timeout_s=timeout_s, units={"a": {"url": url, **unit}})
        watching = UnitWatch(config, "a")
        watching.start(stop)
        return watching

    yield start
    stop.set()


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("name = 'North'", "units: this key is required"),
        ("[units.a]\nurl = '10.0.4.11:9464'", "units.a.url: give the address"),
        ("[units.a]\nurl = 'http://ana:secret@unit'", "with no user"),
        ("[units.a]\nurl = 'http://unit:99999'", "units.a.url: Port out of range"),
        ("[units.a]\nurl = 'http://unit'\nlink = 'javascript:alert(1)'", "units.a.link: give the address"),
        ("[units.a]\nurl = 'http://unit'\nlable = 'A'", "units.a.lable: unknown key.*label"),
        ("".join(f"[units.u{n}]\nurl = 'http://unit'\n" for n in range(51)), "from 1 to 50 .* not 51"),
    ],
    ids=range(7),
)
def test_a_bad_config_names_the_key_and_the_cure(tmp_path, text, fault):
    (path := tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=f"site.toml: .*{fault}"):
        load_file(OverviewConfig, path)


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ((200, {}, b"<html>"), "not an advisor"),
        ((200, {}, b" " * 10**6), "not an advisor"),
        ((404, {}, b""), "upgrade it"),
        ((502, {}, b""), "status 502"),
        (None, "Cannot be reached"),
    ],
    ids=range(5),
)
def test_what_is_no_summary_counts_as_down(watch, answer, fault):
    with answering(lambda _: answer) as url:
        unit = watch(url)
        assert fault in wait_for(lambda: unit.state().fault)
    assert unit.state().summary is None


def test_neither_a_redirect_nor_the_environment_leads_it_elsewhere(watch, monkeypatch):
    strays = []
    with (
        answering(strays.append) as elsewhere,
        answering(lambda _: (302, {"Location": elsewhere}, b"")) as url,
    ):
        monkeypatch.setenv("http_proxy", elsewhere)
        monkeypatch.setenv("no_proxy", "")
        unit = watch(url)
        assert "302" in wait_for(lambda: unit.state().fault)
    assert strays == []


def test_a_summary_is_dropped_while_the_next_answer_trickles_in(staged, watch):
    summary, trickling = staged.http.get("/api/summary").content, threading.Event()

    def answer(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        while trickling.is_set():
            request.wfile.write(b" ")
            time.sleep(0.02)
        request.wfile.write(summary)

    with answering(answer) as url:
        unit = watch(url, timeout_s=0.3)
        wait_for(lambda: unit.state().summary)
        trickling.set()
        state = wait_for(lambda: (now := unit.state()).fault and now)
        assert (state.summary, state.fault) == (None, "No answer within 0.3 s.")
        trickling.clear()
        wait_for(lambda: unit.state().summary)


def test_a_unit_under_tls_is_trusted_by_its_own_certificate_alone(serve, watch, tmp_path):
    write_certificate(tmp_path)
    url = serve(http=tls()).url
    trusting, doubting = watch(url, certificate=tmp_path / "site.crt"), watch(url)
    assert wait_for(lambda: trusting.state().summary).name == "boiler"
    assert "not trusted" in wait_for(lambda: doubting.state().fault)


def test_a_certificate_that_cannot_be_read_is_named(watch, tmp_path):
    with pytest.raises(InputError, match=r"units\.a\.certificate: cannot use .*absent\.crt"):
        watch("https://127.0.0.1:1", certificate=tmp_path / "absent.crt")


class Overview(Advisor):
    def _is_up(self):
        found = re.search(r"The overview is at (\S+)/", self.log)
        self.url = found and found[1]
        return found


def test_fifty_units_fit_and_those_that_hang_delay_no_other(staged, screen, tmp_path):
    screen.expected_failures.append("net::ERR_")
    staged.backend.show(ago_s=600)
    staged.backend.show(move=move())
    released = threading.Event()
    with ExitStack() as stack:
        hung = stack.enter_context(answering(lambda _: released.wait(120) and None))
        urls = [f"{hung}/{n}" for n in range(MAX_UNITS - 2)] + [f"http://127.0.0.1:{free_port()}", staged.url]
        units = "".join(f"[units.u{n}]\nurl = '{url}'\nlabel = '<b>{n}'\n" for n, url in enumerate(urls))
        config = tmp_path / "site.toml"
        config.write_text(f"interval_s = 0.5\ntimeout_s = 60\n[http]\nlisten = '127.0.0.1:0'\n{units}")
        overview = stack.enter_context(Overview(tmp_path, ["overview", config]))
        stack.callback(released.set)
        page = screen.visit(overview.url)
        live = page.locator("[data-name=u49]")
        expect(live).to_contain_text(
            re.compile(r"<b>49.*Move.*Normal.*\+0\.[89]\d ± 0\.17 EUR in 24 h, by the model")
        )
        expect(page.locator("[data-name=u48]")).to_contain_text("Down")
        # None of the others has even timed out yet.
        assert [unit["fault"] for unit in json.loads(overview.get("/api/overview")[1])["units"][:48]] == [
            None
        ] * 48
        released.set()
        expect(page.locator("#top")).to_contain_text("49 down")
        assert screen.overflowing() == []
        staged.backend.expire()
        expect(live).to_contain_text("Expired")
        assert overview.stop(signal.SIGINT) == 0
        expect(live).to_have_text("<b>49No contact")
        assert "Traceback" not in overview.log
