"""The threads that fly the flocks."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self, TypeVar

from threadpoolctl import threadpool_limits

_In = TypeVar("_In")
_Out = TypeVar("_Out")


class Crew:
    """The calling thread is one of the `size`, which saves waking another for each iteration."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._others = ThreadPoolExecutor(max(size - 1, 1))
        self._on_exit = ExitStack()

    def __enter__(self) -> Self:
        if self._size > 1:
            # The linear algebra library's own threads would fight ours for the same cores.
            self._on_exit.enter_context(threadpool_limits(1, "blas"))
        self._on_exit.callback(self._others.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._on_exit.close()

    def map(self, work: Callable[[_In], _Out], items: Sequence[_In]) -> list[_Out]:
        """The results, in the order of the items."""
        given = {at: self._others.submit(work, item) for at, item in enumerate(items) if at % self._size}
        own = {at: work(item) for at, item in enumerate(items) if at not in given}
        return [given[at].result() if at in given else own[at] for at in range(len(items))]
