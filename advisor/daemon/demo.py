"""The demo: the example config, put on the clock and the ports of a simulator that it starts."""

import asyncio
import secrets
import socket
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from advisor import clock
from advisor.config import Config, load_config
from advisor.config.environment import merged
from advisor.config.examples import EXAMPLES
from advisor.daemon.signals import Signals
from advisor.daemon.simulator import HOST, SPEED, Simulator
from advisor.errors import AdvisorError, InputError

EXAMPLE = EXAMPLES / "reformer.toml"
OPERATOR = "operator"
# In real seconds.
INTERVAL_S, _SAMPLE_S = 2.0, 0.25
_STALL_S = 5.0  # a busy machine may stall the simulator this long, and that is no sensor's fault


class Ports(NamedTuple):
    plant: int
    opcua: int
    http: int


def run_demo(
    ports: Ports, state_dir: Path | None, scenario: str | None, follow: bool, signals: Signals
) -> None:
    ports = _free(ports)
    plant, publish = (f"opc.tcp://{HOST}:{port}" for port in (ports.plant, ports.opcua))
    with ExitStack() as on_exit:
        state_dir = state_dir or Path(
            on_exit.enter_context(tempfile.TemporaryDirectory(prefix="advisor-demo-"))
        )
        overrides = {
            **_paced(load_config(EXAMPLE)),
            "plant": {"endpoint": plant, "security": "none"},
            "publish": {"endpoint": publish, "security": "none"},
            "http": {"listen": f"{HOST}:{ports.http}"},
            "users": {OPERATOR: {"role": "operator", "password": secrets.token_hex(6)}},
            "state": {"dir": state_dir.absolute()},
        }
        config = load_config(EXAMPLE, overrides)
        start = _resumes_at(config)
        if scenario == "daily":
            from advisor.daemon.demo_daily import TARIFF, next_midnight, watch_earlier_days

            config, start = (
                load_config(EXAMPLE, merged(overrides, TARIFF)),
                next_midnight(start or clock.time()),
            )
            watch_earlier_days(config, start)
        simulator = on_exit.enter_context(Simulator(ports.plant, scenario, publish if follow else None))
        if scenario == "daily":
            asyncio.run(simulator.listening(signals.stop))  # so that its day begins with the clock's
        if not signals.stop.is_set():
            with clock.running_at(SPEED, start):
                asyncio.run(_serve_beside(simulator, config, signals))


async def _serve_beside(simulator: Simulator, config: Config, signals: Signals) -> None:
    """The daemon's own slow start, its imports included, runs while the simulator starts."""
    from advisor.daemon.service import Daemon, serve

    def on_ready(daemon: Daemon) -> None:
        tasks.append(asyncio.create_task(simulator.report_its_end()))
        _say_where_to_look(config, daemon.url)

    simulator.raise_if_ended()
    tasks = [asyncio.create_task(simulator.listening(signals.stop))]
    try:
        await serve(lambda: config, signals, plant_is_up=tasks[0], on_ready=on_ready)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _say_where_to_look(config: Config, url: str) -> None:
    print(
        f"Display:         {url}/",
        f"Advice as JSON:  {url}/api/advice",
        f"Advisor OPC UA:  {config.publish.endpoint}",
        f"Plant OPC UA:    {config.connected_plant().endpoint}",
        f"Operator:        {OPERATOR}",
        f"Password:        {config.users[OPERATOR].secret()}",
        f"The plant is simulated, at {SPEED} times real speed. Ctrl-C stops.",
        sep="\n",
        flush=True,
    )


def _free(wanted: Ports) -> Ports:
    """The same ports, with a free one in place of each 0."""
    options = {f"--{name}-port": port for name, port in wanted._asdict().items()}
    taken: dict[int, str] = {}
    for option, port in options.items():
        if port and taken.setdefault(port, option) != option:
            raise InputError(f"{taken[port]} and {option} are both {port}. Give each its own port.")
    with ExitStack() as probes:
        for option, port in sorted(options.items(), key=lambda item: item[1] == 0):
            try:
                options[option] = probes.enter_context(socket.create_server((HOST, port))).getsockname()[1]
            except OSError as error:
                reason = str(error.strerror).partition(" (while")[0]
                raise AdvisorError(
                    f"Cannot listen on port {port}: {reason}. "
                    f"Stop whatever holds it, or choose another with {option} (0 takes any free port)."
                ) from None
    return Ports(*options.values())


def _paced(config: Config) -> dict[str, Any]:
    """Overrides for what would come too quickly in real time. All but the deadline are in plant seconds."""
    interval_s, steady = SPEED * INTERVAL_S, config.steady_state
    sample_s = steady.sample_period and max(
        steady.sample_period, min(SPEED * _SAMPLE_S, steady.window_s / 10)
    )
    return {
        "schedule": {
            "interval_s": interval_s,
            "deadline_s": 0.75 * INTERVAL_S,
            "valid_for_s": 5 * interval_s,
        },
        "steady_state": {"sample_s": sample_s},
        **{
            table: {
                name: {"flatline_s": max(tag.flatline_s, SPEED * _STALL_S)}
                for name, tag in getattr(config, table).items()
                if tag.flatline_s
            }
            for table in ("inputs", "outputs", "signals")
        },
    }


def _resumes_at(config: Config) -> float | None:
    """Where an earlier demo in the same state folder left the plant's clock, if that is still ahead."""
    if not any(config.state.dir.glob("*.sqlite")):
        return None
    from advisor.daemon.store import Store  # slow to import

    with closing(Store(config.state.dir)) as store:
        clocks = store.load_clocks() if store.load()[0].cycle else None
    return max(clock.time(), clocks.steady + clocks.offset_s + SPEED * INTERVAL_S) if clocks else None
