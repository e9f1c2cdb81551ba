"""The Makefile installs each extra under constraints.txt, which fails if the two files disagree."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
GROUPS = {"core": PROJECT["dependencies"], **PROJECT["optional-dependencies"]}


@pytest.mark.parametrize("group", GROUPS)
def test_each_requirement_is_pinned_to_a_version_that_it_allows(group):
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines()]
    for wanted in map(Requirement, GROUPS[group]):
        if wanted.name != PROJECT["name"]:
            name = canonicalize_name(wanted.name)
            versions = [each.version for pin in pins if pin.name == name for each in pin.specifier]
            assert versions and all(version in wanted.specifier for version in versions), wanted
