"""The `advisor` command, run beside a test's event loop."""

import asyncio

from typer.testing import CliRunner

from advisor.cli.main import app
from advisor.errors import AdvisorError


async def advisor(*arguments):
    """The exit status, and all that is printed."""
    result = await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)))
    if isinstance(result.exception, AdvisorError):
        return result.exception.exit_status, f"{result.output}{result.exception}"
    assert result.exception is None
    return 0, result.output
