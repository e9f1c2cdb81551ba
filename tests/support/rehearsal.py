"""`advisor rehearse` as a real process."""

import re

import httpx

from tests.support.processes import Advisor


class Rehearsal(Advisor):
    """Up once it has printed where to look."""

    def __init__(self, folder, *arguments, environment=None):
        super().__init__(folder, ["rehearse", *arguments], environment)

    def enter(self, **setpoints):
        return httpx.post(f"{self.url}/api/rehearsal", json={"setpoints": setpoints}, trust_env=False)

    def _is_up(self):
        if "Ctrl-C" not in (output := self.output):
            return False
        printed = dict(re.findall(r"^([\w ]+): +(\S+)$", output, re.MULTILINE))
        self.url = printed["Display"].rstrip("/")
        self.operator, self.password = printed["Operator"], printed["Password"]
        return True
