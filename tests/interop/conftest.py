import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.plants import free_port

HERE = Path(__file__).parent


class Script:
    """A node-opcua program that answers each line with a line of JSON."""

    def __init__(self, process):
        self._process = process

    def answer(self):
        for line in self._process.stdout:
            if line.startswith('{"'):  # node-opcua prints its warnings there too
                return json.loads(line)
            print(line, end="")
        pytest.fail("node-opcua stopped")

    def ask(self, line):
        print(line, file=self._process.stdin, flush=True)
        return self.answer()


@contextmanager
def _running(name, folder, *arguments):
    if not shutil.which("node") or not (HERE / "node_modules" / "node-opcua").is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("node-opcua is not installed: run `npm install --prefix tests/interop`")
    command = ["node", HERE / name, *arguments, folder]
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            yield Script(process)
        finally:
            process.kill()


@pytest.fixture(scope="session")
def node_plant(tmp_path_factory):
    port = free_port()
    with _running("plant.js", tmp_path_factory.mktemp("node-plant"), str(port)) as script:
        script.endpoint = f"opc.tcp://127.0.0.1:{port}"
        script.certificate = Path(script.answer()["certificate"])
        yield script


@pytest.fixture(scope="module")
def node_historian(tmp_path_factory):
    port, calls = free_port(), f"127.0.0.1:{free_port()}"
    with _running("historian.js", tmp_path_factory.mktemp("node-historian"), str(port), calls) as script:
        script.endpoint, script.calls = f"opc.tcp://127.0.0.1:{port}", calls
        script.certificate = Path(script.answer()["certificate"])
        yield script


@pytest.fixture(scope="session")
def node_client(tmp_path_factory):
    with _running("client.js", tmp_path_factory.mktemp("node-client")) as script:
        yield script


@pytest.fixture
def node_subscriber(tmp_path):
    return lambda endpoint: _running("subscriber.js", tmp_path / "subscriber", endpoint)
