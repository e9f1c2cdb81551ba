"""The alerts, the dashboard and their docs, against the metrics of a running daemon."""

import json
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.plants import free_port, write_boiler
from tests.support.processes import Daemon, wait_for
from tests.support.threaded_plant import ThreadedPlant

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "deploy" / "grafana" / "dashboards" / "advisor.json").read_text())


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """It has had to set its state aside, so that every metric is there."""
    folder = tmp_path_factory.mktemp("monitored")
    (folder / "state").mkdir()
    (folder / "state" / "advisor.sqlite").write_text("damaged" * 20)
    settings = {"schedule__interval_s": 0.2, "schedule__valid_for_s": 30, "money__value": "-fuel"}
    with ThreadedPlant() as plant, Daemon(write_boiler(folder), plant.endpoint, **settings) as daemon:
        daemon.wait_for_advice()
        daemon.plant = plant
        yield daemon


def names_served(daemon):
    return set(re.findall(r"^# TYPE (\w+)", daemon.get("/metrics")[1], re.MULTILINE))


def test_the_rules_pass_their_tests_and_each_has_one(tool):
    promtool = tool("promtool", "prometheus")
    for arguments in ["check", "config", "prometheus.yml"], ["test", "rules", "alerts.test.yml"]:
        result = subprocess.run([promtool, *arguments], cwd=PROMETHEUS, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    cases = yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]
    fired = {check["alertname"] for case in cases for check in case["alert_rule_test"] if check["exp_alerts"]}
    assert fired == {rule["alert"] for rule in RULES}


def test_each_alert_is_explained_and_reads_what_the_daemon_serves(daemon):
    page = (ROOT / "docs" / "operations.md").read_text()
    assert re.findall(r"^\| `(Advisor\w+)`", page, re.MULTILINE) == [rule["alert"] for rule in RULES]
    expressions = " ".join(rule["expr"] for rule in RULES)
    assert set(re.findall(r"advisor_\w+", expressions)) <= names_served(daemon)
    reasons = (ROOT / "docs" / "advice.md").read_text()
    codes = "|".join(re.findall(r'code=~"([^"]+)"', expressions)).split("|")
    assert [code for code in codes if f"`{code}`" not in reasons] == []


def test_the_metrics_are_those_documented_and_pass_the_linter(daemon, tool):
    documented = re.findall(r"^\| `(advisor_\w+)`", (ROOT / "docs" / "metrics.md").read_text(), re.MULTILINE)
    assert set(documented) == {
        name for name in names_served(daemon) if not name.startswith("advisor_process_")
    }
    command = [tool("promtool", "prometheus"), "check", "metrics"]
    result = subprocess.run(command, input=daemon.get("/metrics")[1], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_images_health_check_passes_on_a_working_daemon(daemon):
    (command,) = re.findall(r"^ +CMD (\[.*\])$", (ROOT / "deploy" / "Dockerfile").read_text(), re.MULTILINE)
    script = json.loads(command)[-1].replace("9464", daemon.url.rpartition(":")[2])
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert subprocess.run([sys.executable, "-c", script.replace("healthz", "nothing")]).returncode == 1


@pytest.fixture
def prometheus(tool, daemon, tmp_path):
    """A function that gives a query's results, from a real Prometheus that scrapes the daemon."""
    target = {"job_name": "advisor", "static_configs": [{"targets": [daemon.url.removeprefix("http://")]}]}
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [target]}
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
    address = f"127.0.0.1:{free_port()}"
    options = {"config.file": "prometheus.yml", "storage.tsdb.path": "data", "web.listen-address": address}
    command = [tool("prometheus", "prometheus"), *(f"--{key}={value}" for key, value in options.items())]

    with (
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=30) as client,
        subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process,
    ):

        def query(expression):
            try:
                answer = client.get("/api/v1/query", params={"query": expression})
            except httpx.ConnectError:
                return []
            assert answer.status_code in (200, 503), f"{expression}: {answer.text}"
            return answer.json()["data"]["result"] if answer.status_code == 200 else []

        yield query
        process.kill()


def test_every_query_of_the_dashboard_finds_its_series(daemon, prometheus):
    wait_for(lambda: prometheus("rate(advisor_cycles_total[1m]) > 0"), "two scrapes")
    variables = {}

    def filled(expression):
        return re.sub(r"\$(\w+)", lambda name: variables[name[1]], expression)

    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        variables[variable["name"]] = prometheus(filled(series))[0]["metric"][label]

    def is_empty(target):
        results, labels = prometheus(filled(target["expr"])), re.findall(r"{{(\w+)}}", target["legendFormat"])
        assert all(label in result["metric"] for result in results for label in labels), target
        return not results

    empty = [target for panel in DASHBOARD["panels"] for target in panel["targets"] if is_empty(target)]
    assert [target["legendFormat"] for target in empty] == ["{{code}}"]  # since nothing is withheld
    daemon.plant.fail("load")
    wait_for(lambda: not is_empty(empty[0]), "a reason to withhold")
