"""The display inside a site's own pages: in a frame, and behind a reverse proxy."""

import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from advisor.config.service import Http
from tests.support.proxy import answering, reverse_proxy
from tests.support.staged import move
from tests.support.web import OPERATOR


def configure(site, **http):
    site.backend.config = site.backend.config.model_copy(update={"http": Http(**http)})


@pytest.mark.parametrize(
    "http",
    [
        {"embed_origins": ["*"]},
        {"embed_origins": ["hmi.example"]},
        {"embed_origins": ["https://hmi.example/screen"]},
        {"embed_origins": ["https://hmi.example; script-src *"]},
        {"path_prefix": "unit4"},
        {"path_prefix": "//other.example"},
        {"path_prefix": "/api"},
    ],
)
def test_a_loose_origin_or_a_bad_prefix_is_refused(http):
    with pytest.raises(ValidationError):
        Http(**http)


def test_only_an_allowed_origin_may_frame_and_only_the_compact_view(staged, browser):
    staged.backend.show(move=move("entering", entered=1))
    frames = (
        f"<iframe id=compact src={staged.url}/embed></iframe><iframe src={staged.url}/></iframe>".encode()
    )
    screen = 200, {"Content-Type": "text/html"}, frames
    with answering(lambda _: screen) as hmi, answering(lambda _: screen) as other, browser.new_page() as page:
        configure(staged, embed_origins=[hmi])
        page.goto(hmi)
        compact = page.frame_locator("#compact")
        expect(compact.locator(".up-next")).to_contain_text("FIC100.SP")
        expect(compact.locator("button, input, a")).to_have_count(0)
        assert [frame.locator("#verdict").count() for frame in page.frames[1:]] == [1, 0]
        staged.backend.expire()
        expect(compact.locator("h1")).to_have_text("Expired")
        expect(compact.locator(".checklist")).to_have_count(0)
        page.goto(other)
        assert [frame.locator("#verdict").count() for frame in page.frames[1:]] == [0, 0]


@pytest.mark.parametrize("strips", [True, False])
def test_the_display_works_under_a_proxys_prefix(staged, screen, strips):
    prefix = "/advisors/unit4"
    configure(staged, path_prefix="" if strips else prefix)
    with reverse_proxy(staged.url, prefix, strips) as proxy:
        page = screen.open(proxy + prefix)
        page.locator("#pause").click()
        screen.sign_in(*OPERATOR)
        screen.answer("Trip test")
        expect(page.locator("[data-order=pause]")).to_contain_text("Trip test")
        expect(page.locator("#ask")).to_be_hidden()  # or the key would go to the dialog
        page.keyboard.press("7")
        with page.expect_download() as download:
            page.get_by_role("link", name="Export CSV").click()
        assert "money.realised" in download.value.path().read_text("utf-8")
        page.goto("about:blank")


def test_a_prefix_gains_its_slash_and_monitors_need_no_prefix(staged):
    configure(staged, path_prefix="/unit4/")
    assert staged.http.get("/unit4").headers["location"] == "/unit4/"
    assert [staged.http.get(path).status_code for path in ("/healthz", "/unit4/healthz")] == [200, 200]
