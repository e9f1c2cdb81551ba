"""The demo: the example config, put on the clock and the ports of a simulator that it starts."""

import asyncio
import secrets
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from advisor.config import Config, load_config
from advisor.config.examples import EXAMPLES
from advisor.daemon.signals import Signals
from advisor.daemon.simulator import HOST, SPEED, Simulator
from advisor.errors import AdvisorError, InputError

EXAMPLE = EXAMPLES / "reformer.toml"
INTERVAL_S = 2.0
OPERATOR = "operator"
# A busy machine stalls the simulator in real seconds, and that is no sensor's fault.
_SHORTEST_S = {"flatline_s": 5.0, "stale_s": 5.0}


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
        simulator = on_exit.enter_context(Simulator(ports.plant, scenario, publish if follow else None))
        state_dir = state_dir or Path(
            on_exit.enter_context(tempfile.TemporaryDirectory(prefix="advisor-demo-"))
        )
        overrides = {
            **_faster_times(load_config(EXAMPLE)),
            "plant": {"endpoint": plant, "security": "none"},
            "publish": {"endpoint": publish, "security": "none"},
            "http": {"listen": f"{HOST}:{ports.http}"},
            "users": {OPERATOR: {"role": "operator", "password": secrets.token_hex(6)}},
            "state": {"dir": state_dir.absolute()},
        }
        config = load_config(EXAMPLE, overrides).at_time_scale(SPEED)

        if not signals.stop.is_set():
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


def _faster_times(config: Config) -> dict[str, Any]:
    """Overrides that put the config's plant times on the simulator's faster clock."""

    def faster(section: object, *keys: str) -> dict[str, float]:
        times = {key: getattr(section, key, None) for key in keys}
        return {key: max(time / SPEED, _SHORTEST_S.get(key, 0)) for key, time in times.items() if time}

    tag_times = ("stale_s", "flatline_s", "hold_s", "dead_time_s", "time_constant_s")
    return {
        "schedule": {
            "interval_s": INTERVAL_S,
            "deadline_s": 0.75 * INTERVAL_S,
            "valid_for_s": 5 * INTERVAL_S,
        },
        "steady_state": faster(config.steady_state, "window_s", "sample_s"),
        "bias": faster(config.bias, "time_constant_s"),
        **{
            table: {name: faster(tag, *tag_times) for name, tag in getattr(config, table).items()}
            for table in ("inputs", "outputs", "signals")
        },
    }
