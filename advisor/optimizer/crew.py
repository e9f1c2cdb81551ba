"""The threads that fly the flocks."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")


class Crew:
    """The calling thread is one of the `size`, which saves waking another for each iteration."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._others = ThreadPoolExecutor(max(size - 1, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._others.shutdown(cancel_futures=True)

    def map(self, work: Callable[[_In], _Out], items: Sequence[_In]) -> list[_Out]:
        """The results, in the order of the items."""
        given = {at: self._others.submit(work, item) for at, item in enumerate(items) if at % self._size}
        own = {at: work(item) for at, item in enumerate(items) if at not in given}
        return [given[at].result() if at in given else own[at] for at in range(len(items))]
