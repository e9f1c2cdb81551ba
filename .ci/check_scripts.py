"""Lints the display's and the tests' scripts with Biome, and checks their types with tsc.

The API's records are declared to tsc as `Api.Advice` and so on, made afresh from the Python classes. A script
that names those types in its comments then fails the check when it reads a field that does not exist.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

from advisor.advice.records import Learning
from advisor.web.display import Display
from advisor.web.reports import Benefit

ROOT = Path(__file__).parent.parent
PLAIN_TYPES = {
    "string": "string",
    "number": "number",
    "integer": "number",
    "boolean": "boolean",
    "null": "null",
}


def type_of(schema: dict[str, Any]) -> str:
    """The TypeScript type for a JSON schema."""
    if "$ref" in schema:
        return identifier(schema["$ref"].rpartition("/")[2])
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " | ".join(map(type_of, options))
    if "enum" in schema or "const" in schema:
        return " | ".join(map(json.dumps, schema.get("enum") or [schema["const"]]))
    if "properties" in schema:
        fields = (f"{json.dumps(name)}: {type_of(field)}" for name, field in schema["properties"].items())
        return f"{{ {'; '.join(fields)} }}"
    if "prefixItems" in schema:
        return f"[{', '.join(map(type_of, schema['prefixItems']))}]"
    if "items" in schema:
        return f"Array<{type_of(schema['items'])}>"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"{{ [name: string]: {type_of(schema['additionalProperties'])} }}"
    return PLAIN_TYPES.get(schema.get("type", ""), "any")


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name)


def declare_records() -> None:
    _, schema = models_json_schema([(record, "serialization") for record in (Benefit, Display, Learning)])
    types = [f"  type {identifier(name)} = {type_of(entry)};" for name, entry in schema["$defs"].items()]
    (ROOT / "build").mkdir(exist_ok=True)
    (ROOT / "build/api.d.ts").write_text("\n".join(["declare namespace Api {", *types, "}\n"]))


def tool(name: str) -> str:
    found = shutil.which(name, path=f"{ROOT / 'node_modules/.bin'}{os.pathsep}{os.environ['PATH']}")
    return found or sys.exit(f"{name} is not installed. Install Node.js and npm, then run `make lint`.")


def types_hold(project: str, unchecked: set[str]) -> bool:
    """tsc follows imports into the unchecked scripts too, so its findings there are dropped."""
    command = [tool("tsc"), "--project", project, "--pretty", "false"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    findings = re.findall(r"^\S.*(?:\n .*)*", result.stdout, re.MULTILINE)
    kept = [finding for finding in findings if finding.partition("(")[0] not in unchecked]
    if result.returncode and not findings:
        kept = [f"tsc failed: {result.stderr}"]
    print("\n".join(kept) or f"tsc: no type errors in {project}")
    return not kept


def main() -> int:
    unchecked = set((ROOT / ".ci/unchecked-scripts.txt").read_text().splitlines())
    found = [*ROOT.glob("advisor/**/*.js"), *ROOT.glob("tests/interop/*.js")]
    scripts = {path.relative_to(ROOT).as_posix() for path in found}
    declare_records()
    lint = [tool("biome"), "lint", "--error-on-warnings", *sorted(scripts - unchecked)]
    is_clean = subprocess.run(lint, cwd=ROOT).returncode == 0
    typed = [types_hold(project, unchecked) for project in ("tsconfig.json", "tests/interop/tsconfig.json")]
    return 0 if all(typed) and is_clean else 1


if __name__ == "__main__":
    sys.exit(main())
