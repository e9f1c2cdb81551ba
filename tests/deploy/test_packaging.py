"""What can be checked of the unit, the image and the compose file without systemd or Docker running."""

import configparser
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from advisor.config import load_config
from tests.support.plants import write_boiler

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd" / "advisor@.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
SERVICES = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]


def instructions(word):
    return re.findall(rf"^{word} (.*)$", DOCKERFILE, re.MULTILINE)


def test_systemd_accepts_the_unit_and_rates_it_well_confined(tool, tmp_path):
    analyze, unit = tool("systemd-analyze", "systemd"), tmp_path / "advisor@boiler.service"
    unit.write_text(UNIT.replace("/opt/advisor/bin/advisor", sys.executable))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and "advisor@" not in verified.stderr, verified.stderr
    rated = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=15", unit], capture_output=True
    )
    assert rated.returncode == 0, rated.stdout.decode()


def test_systemd_accepts_the_retraining_units(tool, tmp_path):
    analyze, units = tool("systemd-analyze", "systemd"), []
    for source in (DEPLOY / "systemd").glob("advisor-retrain@.*"):
        units.append(tmp_path / source.name.replace("@", "@boiler"))
        units[-1].write_text(source.read_text().replace("/opt/advisor/bin/advisor", sys.executable))
    verified = subprocess.run([analyze, "verify", *units], capture_output=True, text=True)
    assert len(units) == 2 and verified.returncode == 0 and "advisor" not in verified.stderr, verified.stderr


@pytest.mark.parametrize(("model_age_s", "said"), [(-60, "advisor@boiler.service"), (60, "")])
def test_retraining_reloads_the_daemon_only_if_the_model_was_replaced(tmp_path, model_age_s, said):
    unit = (DEPLOY / "systemd" / "advisor-retrain@.service").read_text()
    command = re.search(r"^ExecStartPost=\+(.*)$", unit, re.MULTILINE)[1].replace("%i", "boiler")
    command = command.replace("/var/lib/advisor-models/boiler", str(tmp_path))
    for name, age_s in (("history.csv", 0), ("model.onnx", model_age_s)):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (1e9 - age_s,) * 2)
    done = subprocess.run(shlex.split(command.replace("systemctl", "echo")), capture_output=True, text=True)
    assert done.returncode == 0 and "".join(done.stdout.split()[-1:]) == said


def test_the_unit_and_the_operations_page_agree():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(UNIT)
    service, page = unit["Service"], (ROOT / "docs" / "operations.md").read_text()
    assert f"/var/lib/{service['StateDirectory']}".replace("%i", "boiler") in page
    assert service["EnvironmentFile"].lstrip("-").replace("%i", "boiler") in page
    assert f"u {service['User']} " in (DEPLOY / "systemd" / "advisor.sysusers").read_text()
    for path in re.findall(r"deploy/[\w@./-]+\w", page):
        assert (ROOT / path).exists()


def test_the_install_steps_need_no_folder_to_exist(tmp_path):
    """Debian 12 has no /etc/sysusers.d. The steps that copy files are run here into an empty root."""
    steps = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.DOTALL)[1]
    copying = [step for step in re.split(r"\n| && ", steps) if step.startswith("install ")]
    (tmp_path / "deploy").symlink_to(DEPLOY)
    write_boiler(tmp_path)
    for step in copying:
        for_any_user = re.sub(r" -[og] advisor", "", step).replace(" /", " root/")
        subprocess.run(shlex.split(for_any_user), cwd=tmp_path, check=True)
    for path in ("sysusers.d/advisor.conf", "systemd/system/advisor@.service", "advisor/boiler.toml"):
        assert (tmp_path / "root" / "etc" / path).is_file()
    assert (tmp_path / "root/var/lib/advisor/boiler").stat().st_mode & 0o777 == 0o700


def test_the_image_is_built_from_files_that_exist_and_is_not_root():
    let_in = re.findall(r"^!([^/\n]*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copied = [name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]]
    assert set(copied) == set(let_in)
    assert [name for name in copied if not (ROOT / name).exists()] == []
    assert int(instructions("USER")[-1].partition(":")[0]) > 0


def test_the_containers_settings_load_and_meet_each_other(monkeypatch):
    advisor, simulator = SERVICES["advisor"], SERVICES["simulator"]
    of_image = dict(pair.split("=") for pair in shlex.split(instructions("ENV")[0]))
    for name, value in {**of_image, **advisor["environment"]}.items():
        if name.startswith("ADVISOR_"):
            monkeypatch.setenv(name, value)
    mounts = {volume.split(":")[1]: volume.split(":")[0] for volume in advisor["volumes"]}
    inside = Path(advisor["command"][1])
    config = load_config(DEPLOY / mounts[str(inside.parent)] / inside.name)

    assert str(config.state.dir) in mounts
    assert config.plant.endpoint == f"opc.tcp://simulator:{simulator['command'][-1]}"
    (job,) = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"advisor:{config.http.port}"]}]


def test_compose_mounts_what_exists_and_publishes_on_loopback_only():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for volume in service.get("volumes", []):
            assert not volume.startswith(".") or (DEPLOY / volume.partition(":")[0]).exists()
