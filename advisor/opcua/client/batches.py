"""Requests cut to the size that a server takes, whether or not it states that size."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from asyncua import ua

from advisor.opcua.client.faults import code_of
from advisor.opcua.client.internals import UaStatusCodeError

LARGEST = 500
TOO_LARGE = {
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
    "BadTcpMessageTooLarge",
}
_ONE_SPOILS_ALL = {"BadInternalError", "BadEncodingError"}

Item = TypeVar("Item")
Result = TypeVar("Result")


class Batches:
    """Of one operation, such as reading. A refused request is halved until its cause stands alone."""

    def __init__(self) -> None:
        self.size = LARGEST

    async def send(
        self,
        items: Sequence[Item],
        request: Callable[[list[Item]], Awaitable[Sequence[Result]]],
        refused: Callable[[ua.StatusCode], Result],
    ) -> list[Result]:
        """One result for each item. `refused` makes that of an item which fails any request that it is in."""
        results: list[Result] = []
        while len(results) < len(items):
            results += await self._halving(
                list(items[len(results) : len(results) + self.size]), request, refused
            )
        return results

    async def _halving(
        self,
        part: list[Item],
        request: Callable[[list[Item]], Awaitable[Sequence[Result]]],
        refused: Callable[[ua.StatusCode], Result],
    ) -> list[Result]:
        try:
            answers = list(await request(part) or [])
        except UaStatusCodeError as error:
            code, half = code_of(error), len(part) // 2
            if code == "BadTimeout":
                raise TimeoutError from error
            if code not in TOO_LARGE | _ONE_SPOILS_ALL:
                raise
            if not half:
                return [refused(ua.StatusCode(error.code))]
            if code in TOO_LARGE:
                self.size = min(self.size, half)
            return await self.send(part[:half], request, refused) + await self.send(
                part[half:], request, refused
            )
        if len(answers) != len(part):
            raise ValueError(f"{len(answers)} results for {len(part)} nodes")
        return answers
