"""What a rehearsal adds to the display: a banner on each page, and a way to enter setpoints."""

from collections.abc import Callable, Mapping
from importlib.resources import files

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from advisor.advice.records import Record
from advisor.rehearsal.stand_in import StandIn
from advisor.web.api import Trial

_PAGES = {"/": "index.html", "/embed": "embed.html"}
_HEAD = (
    '<link rel="stylesheet" href="static/rehearsal.css">'
    '<script type="module" src="static/rehearsal.js"></script>'
)
_BANNER = (
    '<aside id="rehearsal" aria-label="Rehearsal"><p><b>Rehearsal</b> This is a stand-in plant, at {speed}. '
    "Its gains are the model's own, and prove nothing about the real plant.</p></aside>"
)


class Rehearsal(Record):
    entered: dict[str, float]  # each input that can be entered


def rehearsal_routes(
    stand_in: StandIn, enter: Callable[[Mapping[str, float]], None], speed: float
) -> APIRouter:
    router = APIRouter(tags=["rehearsal"])
    banner = _BANNER.format(speed="real speed" if speed == 1 else f"{speed:g} times real speed")
    # The banner is in the page itself, so that it shows even when the daemon has stopped answering.
    pages = {path: _with_banner(name, banner) for path, name in _PAGES.items()}

    async def page(request: Request) -> HTMLResponse:
        return HTMLResponse(pages[request.scope["path"]])

    for path in pages:
        router.add_api_route(path, page, methods=["GET", "HEAD"], include_in_schema=False)

    @router.get("/api/rehearsal")
    async def rehearsal() -> Rehearsal:
        """The values entered on the stand-in plant."""
        return Rehearsal(entered=stand_in.entered)

    @router.post("/api/rehearsal")
    async def enter_setpoints(trial: Trial) -> Rehearsal:
        """Enter setpoints on the stand-in plant, or loads that no export drives."""
        enter(trial.setpoints)
        return Rehearsal(entered=stand_in.entered)

    return router


def _with_banner(name: str, banner: str) -> str:
    html = (files("advisor.web") / "static" / name).read_text(encoding="utf-8")
    head, rest = html.split("</head>")
    before, body = rest.split("<body>")
    return f"{head}{_HEAD}</head>{before}<body>{banner}{body}"
