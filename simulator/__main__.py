"""The `advisor-sim` command."""

import argparse
import asyncio
import contextlib
import errno
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from simulator import datasets
from simulator.dynamics import Plant
from simulator.operator import HumanOperator
from simulator.scenarios import SCENARIOS

log = logging.getLogger("simulator")


def _number(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {low} to {high}")

    return parse


def _endpoint(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
            return text
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an endpoint. Write it like opc.tcp://127.0.0.1:4841")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="advisor-sim",
        description="A simulated steam methane reformer behind an OPC UA server without security.",
        epilog="scenarios:\n" + "\n".join(f"  {name:21}{it.description}" for name, it in SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--port", type=_number(int, 1, 65535), default=4840, metavar="N", help="default: 4840")
    add("--host", default="127.0.0.1", metavar="H", help="address to listen on (default: 127.0.0.1)")
    add("--seed", type=_number(int, 0, 2**32 - 1), default=0, metavar="N", help="default: 0")
    add("--speed", type=_number(float, 0.01, 10_000), default=1.0, metavar="X", help="times real time")
    add("--scenario", choices=SCENARIOS, default="nominal", metavar="NAME", help="default: nominal")
    add("--exit-with-parent", action="store_true", help=argparse.SUPPRESS)
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--follow", type=_endpoint, metavar="ENDPOINT", help="follow the advice published there")
    mode("--history", type=Path, metavar="CSV", help="write a noisy one-minute history, and do not serve")
    mode("--design", type=Path, metavar="CSV", help="write clean steady states, and do not serve")
    add("--days", type=_number(float, 0.01, 3660), metavar="N", help="of --history (default: 30)")
    add("--rows", type=_number(int, 1, 5_000_000), metavar="N", help="of --design (default: 60000)")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.days and not options.history:
        parser.error("--days goes with --history")
    if options.rows and not options.design:
        parser.error("--rows goes with --design")
    if not options.host.strip():
        parser.error("--host is empty. Give an address, such as 127.0.0.1")
    logging.basicConfig(level=logging.INFO, format="advisor-sim: %(message)s")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.history:
            scenario = SCENARIOS[options.scenario]
            _save(datasets.history_rows(options.days or 30, scenario, options.seed), options.history)
        elif options.design:
            _save(datasets.design_rows(options.rows or 60_000, options.seed), options.design)
        else:
            asyncio.run(_serve(options))
    except KeyboardInterrupt:
        if options.history or options.design:
            _fail(1, "stopped before the end; no file was written.")


def _fail(status: int, message: str) -> None:
    print(f"advisor-sim: {message}", file=sys.stderr)
    sys.exit(status)


def _save(rows: Iterable[datasets.Row], path: Path) -> None:
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            try:
                datasets.write_csv(rows, file)
            except BaseException:
                path.unlink()
                raise
    except FileExistsError:
        _fail(2, f"{path} exists. Remove it, or give another name.")
    except OSError as error:
        _fail(2, f"cannot write {path}: {error.strerror}.")
    log.info("Wrote %s", path)


async def _serve(options: argparse.Namespace) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    if options.exit_with_parent:
        threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
    # asyncua takes a second to import, which writing a file or a usage error need not wait for.
    from simulator.follow import follow
    from simulator.server import ControlSystem

    host = f"[{options.host}]" if ":" in options.host else options.host
    endpoint = f"opc.tcp://{host}:{options.port}"
    system = ControlSystem(Plant(SCENARIOS[options.scenario], options.seed), endpoint, options.speed)
    try:
        async with system, asyncio.TaskGroup() as group:
            log.info(
                "Serving scenario %s at %s, %g times real time", options.scenario, endpoint, options.speed
            )
            tasks = [group.create_task(system.run())]
            if options.follow:
                operator = HumanOperator(options.seed)
                following = follow(options.follow, operator, lambda: system.plant.time, system.enter)
                tasks.append(group.create_task(following))
            await stop.wait()
            for task in tasks:
                task.cancel()
    except (OSError, ValueError) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        if in_use:
            _fail(1, f"port {options.port} is in use. Stop what listens there, or give another --port.")
        _fail(2, f"cannot listen at {endpoint}: {error}. Check --host and --port.")


def _stop_at_end_of_input() -> None:
    # Unbuffered: a thread that holds the lock of sys.stdin would abort the interpreter's exit.
    with contextlib.suppress(OSError):
        while os.read(0, 4096):
            pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main()
