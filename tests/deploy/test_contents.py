"""Packages and images built from a used checkout hold the product, and nothing that it wrote."""

import shutil
import subprocess
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from advisor.config import load_config
from advisor.opcua.certificates import Pki

ROOT = Path(__file__).parents[2]
PRODUCT = ("advisor/", "simulator/", "config/")
LEFT_BY_USE = [
    "kiln.toml",
    "kiln.onnx",
    "kiln.password",
    "kiln-report.html",
    "reformer-replay.csv",
    "history.xlsx",
    "kept/advisor.sqlite",
    "kept/advisor.sqlite.damaged-20260101T000000.0Z",
]


@pytest.fixture(scope="module")
def tracked():
    listed = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True, check=True)
    return {name for name in listed.stdout.splitlines() if (ROOT / name).is_file()}


@pytest.fixture(scope="module")
def used_checkout(tmp_path_factory, tracked):
    """With no .gitignore, which knows the state folder by its default name only."""
    checkout = tmp_path_factory.mktemp("checkout")
    for name in tracked - {".gitignore"}:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    Pki.of(load_config(checkout / "config" / "reformer.toml")).identity()
    assert (checkout / "config/state/pki/own/identity.pem").is_file()
    for folder in (".", "config", "advisor", "simulator", "deploy", "docs", "my-plant"):
        shutil.copytree(checkout / "config" / "state", checkout / folder / "kept")
        for name in LEFT_BY_USE:
            (checkout / folder / name).write_text("private")
    return checkout


def build(builder, source, out):
    return next(builder(str(source)).build(directory=str(out), versions=["standard"]))


def wheel_contents(source, out):
    """By their names in the checkout."""
    with zipfile.ZipFile(build(WheelBuilder, source, out)) as wheel:
        names = [name for name in wheel.namelist() if ".dist-info/" not in name]
    return {name.replace("advisor/examples/", "config/") for name in names}


def test_the_wheel_holds_the_whole_product_and_nothing_else(used_checkout, tracked, tmp_path):
    assert wheel_contents(used_checkout, tmp_path) == {name for name in tracked if name.startswith(PRODUCT)}


def test_the_sdist_holds_only_tracked_files_and_builds_the_same_wheel(used_checkout, tracked, tmp_path):
    with tarfile.open(build(SdistBuilder, used_checkout, tmp_path)) as sdist:
        files = {member.name.partition("/")[2]: sdist.extractfile(member).read() for member in sdist}
    assert files.keys() - tracked == {"PKG-INFO"}
    assert files.keys() >= {name for name in tracked if name.startswith(("deploy/", "docs/", "constraints"))}
    for name, content in files.items():
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "source" / name).write_bytes(content)
    assert wheel_contents(tmp_path / "source", tmp_path) == wheel_contents(used_checkout, tmp_path)


def test_docker_is_sent_the_whole_product_and_nothing_else(used_checkout, tracked):
    lines = (ROOT / "deploy" / "Dockerfile.dockerignore").read_text().splitlines()
    everything, *exceptions = [line for line in lines if not line.startswith("#")]
    assert everything == "*" and all(line.startswith("!") for line in exceptions)
    # A pattern that named a folder would show here as that folder.
    sent = {
        str(path.relative_to(used_checkout)) for line in exceptions for path in used_checkout.glob(line[1:])
    }
    product = {name for name in tracked if name.startswith(PRODUCT)}
    assert sent == product | {"pyproject.toml", "constraints.txt", "README.md"}
