import re
import typing
from pathlib import Path

from pydantic import BaseModel

from advisor.advice import Snapshot, State, advise
from advisor.config import Config, load_config
from advisor.model.plant import PlantModel
from tests.support.plants import write_boiler

ROOT = Path(__file__).parents[2]


def keys_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield key
            yield from keys_in(field.annotation)
    for argument in typing.get_args(annotation):
        yield from keys_in(argument)


def test_every_config_key_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    assert set(keys_in(Config)) - set(re.findall(r"\w+", code)) == set()


def test_the_manuals_example_gives_advice(tmp_path):
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs/config.md").read_text(encoding="utf-8"), re.DOTALL)[
        1
    ]
    config = load_config(write_boiler(tmp_path, text))
    nominal = {name: tag.nominal for name, tag in config.inputs.items()}
    assert advise(PlantModel(config), Snapshot.of_values(config, nominal, 0), State())[0].status == "move"


def test_every_reason_code_is_in_the_manual():
    source = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "advisor").rglob("*.py"))
    codes = set(re.findall(r'(?:\bcode(?:, \w+)? ?= ?|NoPlan\(\s*|running, )\(?\s*"([a-z_]+)"', source))
    assert len(codes) > 20
    manual = (ROOT / "docs/advice.md").read_text(encoding="utf-8")
    assert {code for code in codes if f"`{code}`" not in manual} == set()
