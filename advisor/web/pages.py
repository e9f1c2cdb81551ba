"""The files that a browser loads."""

from collections.abc import Mapping
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import Response

_STATIC = Path(__file__).parent / "static"
# Stated here because a host's own table may call a script plain text, which browsers refuse to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def page_routes(pages: Mapping[str, str]) -> APIRouter:
    """Serves /static/, and at each path of `pages` the file that it names."""
    router = APIRouter(include_in_schema=False)
    # Read once, so that an upgrade on disk cannot pair new scripts with the running daemon.
    files = {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in _STATIC.iterdir()
        if path.suffix in _MEDIA_TYPES
    }

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        body, media_type = files[name]
        return Response(body, media_type=media_type)

    async def page(request: Request) -> Response:
        return await static(pages[request.scope["path"]])

    for path in pages:
        router.add_api_route(path, page, methods=["GET", "HEAD"])
    return router
