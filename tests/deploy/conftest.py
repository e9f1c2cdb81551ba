import os
import shutil

import pytest


@pytest.fixture(scope="session")
def tool():
    """The path of a program, which CI must have and a developer's machine need not."""

    def find(name, package):
        if (path := shutil.which(name)) is None:
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"{name} is missing: apt-get install {package}")
        return path

    return find
