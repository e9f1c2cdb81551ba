"""One session's Browse and BrowseNext: references a page at a time, for a client that sets a limit."""

import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

from asyncua import ua

from advisor.opcua.stack import status

ListAll = Callable[[ua.BrowseDescription], ua.BrowseResult]


class _Place(NamedTuple):
    """The references are listed anew for each page, so an open place holds none."""

    node: ua.BrowseDescription
    start: int
    page_size: int
    request: int


class Browsing:
    def __init__(self, list_all: ListAll, most_places: int) -> None:
        self._list_all = list_all
        self._most_places = most_places
        self._places: dict[bytes, _Place] = {}  # by continuation point, oldest first
        self._request = 0

    def begin_request(self) -> None:
        """The places of earlier requests give way to this one's, as OPC UA Part 4, 7.9 asks."""
        self._request += 1

    def first_page(self, node: ua.BrowseDescription, page_size: int) -> ua.BrowseResult:
        """A `page_size` of 0 is no limit."""
        return self._page(node, 0, page_size)

    def next_page(self, point: bytes, release: bool) -> ua.BrowseResult:
        if (place := self._places.pop(point, None)) is None:
            return ua.BrowseResult(status("BadContinuationPointInvalid"))
        return ua.BrowseResult() if release else self._page(place.node, place.start, place.page_size)

    def _page(self, node: ua.BrowseDescription, start: int, page_size: int) -> ua.BrowseResult:
        whole = self._list_all(node)
        end = start + (page_size or len(whole.References))
        point: Any = None
        if end < len(whole.References):
            if len(self._places) >= self._most_places:
                oldest = next(iter(self._places))
                if self._places[oldest].request == self._request:
                    return ua.BrowseResult(status("BadNoContinuationPoints"))
                del self._places[oldest]
            point = secrets.token_bytes(16)
            self._places[point] = _Place(node, end, page_size, self._request)
        return ua.BrowseResult(whole.StatusCode, point, whole.References[start:end])
