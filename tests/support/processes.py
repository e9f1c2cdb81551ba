"""The daemon and the demo as real processes on free ports.

with Demo(tmp_path, "--follow") as demo:
    advice = demo.wait_for_advice()
    demo.url, demo.opcua_endpoint, demo.plant_endpoint, demo.operator, demo.password

with Daemon(config_path, plant_endpoint, schedule__interval_s=0.5) as daemon:
    daemon.wait_for_advice(lambda advice: advice["cycle"] > 3)
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.plants import free_port

PATIENCE_S = 90
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, what="the condition", limit_s=PATIENCE_S):
    """The first true value of `condition()`. `what` may be a function, called on failure."""
    give_up = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < give_up, f"waited {limit_s} s for {what() if callable(what) else what}"
        time.sleep(0.05)
    return value


def is_given(advice):
    return advice["status"] != "withheld"


def samples(text):
    """Metrics by their full names, such as 'advisor_cycles_total{status="move"}'."""
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            labels = ",".join(f'{key}="{value}"' for key, value in sorted(sample.labels.items()))
            found[f"{sample.name}{{{labels}}}" if labels else sample.name] = sample.value
    return found


class Advisor:
    """One `advisor` command, with its output in files under `folder`. Once stopped, it can start again."""

    url = None

    def __init__(self, folder, arguments, environment=None):
        self.folder = folder
        self.arguments = [str(argument) for argument in arguments]
        self.environment = {**os.environ, **(environment or {})}
        self.process = None
        stem = f"{arguments[0]}-{time.monotonic_ns()}"
        self._stdout, self._stderr = folder / f"{stem}.out", folder / f"{stem}.log"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()

    def launch(self):
        with self._stdout.open("wb") as stdout, self._stderr.open("ab") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "advisor", *self.arguments],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        return self

    def start(self):
        """Launch it, and wait until it answers."""
        self.launch()
        self.wait_until(self._is_up, "the start")
        return self

    def stop(self, how=signal.SIGTERM):
        """Its exit status."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        try:
            return self.process.wait(PATIENCE_S / 3)
        finally:
            self.process.kill()

    @property
    def output(self):
        return self._stdout.read_text()

    @property
    def log(self):
        """Standard error, over all its starts."""
        return self._stderr.read_text()

    def get(self, path):
        """The status and text of the answer."""
        try:
            with _DIRECT.open(self.url + path, timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def advice(self):
        return json.loads(self.get("/api/advice")[1])

    def metrics(self):
        return samples(self.get("/metrics")[1])

    def wait_until(self, condition, what="the condition", limit_s=PATIENCE_S):
        """Like `wait_for`, but fails at once, with the log, if the process ends."""

        def checked():
            assert self.process.poll() is None, f"exit status {self.process.returncode}:\n{self.log}"
            return condition()

        return wait_for(checked, lambda: f"{what}. The log:\n{self.log}", limit_s)

    def wait_for_advice(self, wanted=is_given, limit_s=PATIENCE_S):
        return self.wait_until(lambda: wanted(advice := self.advice()) and advice, "advice", limit_s)

    def _is_up(self):
        try:
            return self.advice()["cycle"] > 0
        except OSError:
            return False


class Daemon(Advisor):
    """`advisor run`, up once its first cycle has ended. `table__key=value` overrides the config."""

    def __init__(self, config, plant_endpoint=None, *, environment=None, **settings):
        listen = settings.setdefault("http__listen", f"127.0.0.1:{free_port()}")
        self.url = f"http://{listen}"
        self.opcua_endpoint = settings.setdefault("publish__endpoint", f"opc.tcp://127.0.0.1:{free_port()}")
        if plant_endpoint:
            settings["plant__endpoint"] = plant_endpoint
        variables = {f"ADVISOR_{key.upper()}": str(value) for key, value in settings.items()}
        super().__init__(config.parent, ["run", config], {**variables, **(environment or {})})


class Demo(Advisor):
    """`advisor demo`, up once it has printed where to look. Started again, it takes the same ports."""

    def __init__(self, folder, *options, environment=None):
        ports = {f"--{name}-port": free_port() for name in ("plant", "opcua", "http")}
        unset = [part for option, port in ports.items() if option not in options for part in (option, port)]
        super().__init__(folder, ["demo", *unset, *options], environment)

    def _is_up(self):
        if "Ctrl-C" not in (output := self.output):
            return False
        printed = dict(re.findall(r"^([\w ]+): +(\S+)$", output, re.MULTILINE))
        self.url = printed["Display"].rstrip("/")
        self.opcua_endpoint, self.plant_endpoint = printed["Advisor OPC UA"], printed["Plant OPC UA"]
        self.operator, self.password = printed["Operator"], printed["Password"]
        return True
