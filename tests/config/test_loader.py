import pytest

from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.expressions import Expression
from advisor.model.text_codes import text_code
from tests.support.plants import BOILER


def load(folder, text=BOILER, encoding="utf-8"):
    path = folder / "plant.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


def test_paths_start_at_the_file_and_defaults_listen_on_loopback(tmp_path):
    config = load(tmp_path)
    assert (config.model.path, config.state.dir) == (tmp_path / "boiler.onnx", tmp_path / "state")
    assert config.http.host == "127.0.0.1"
    assert list(config.setpoints) == ["air", "damper"]
    assert list(config.tags) == ["load", "air", "damper", "fuel"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = BOILER.replace("mg/m3", "mg/m³")
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == load(tmp_path, text)


@pytest.mark.parametrize("typed", ["Debug", "DEBUG ", "debug.", "\uff44ebug"])
def test_a_keyword_typed_another_way_is_the_same(tmp_path, typed):
    config = load(tmp_path, f'{BOILER}[log]\nlevel = "{typed}"\n[data]\ndate_order = "DMY"\ndecimal = "."')
    assert (config.log.level, config.data.date_order, config.data.decimal) == ("debug", "dmy", ".")


def test_what_a_word_processor_or_macos_makes_of_text_is_the_same(tmp_path):
    running = "load \u2013 \uff11\uff10 > 0 and mode == \u2018A\u2013B\u2019"
    text = BOILER.replace("window_s = 0", f'running = "{running}"').replace('"boiler"', '"chaudie\u0300re"')
    config = load(tmp_path, f"{text}[signals.mode]")
    assert (config.name, config.signals["mode"].use.words) == ("chaudière", {"A\u2013B"})
    condition = Expression(config.steady_state.running, condition=True)
    assert [condition({"load": load, "mode": text_code("A\u2013B")}) for load in (9, 11)] == [False, True]


def test_the_environment_wins_whatever_the_case_of_a_name(tmp_path, monkeypatch):
    monkeypatch.setenv("ADVISOR_SCHEDULE__INTERVAL_S", "5")
    monkeypatch.setenv("ADVISOR_INPUTS__DAMPER__BOUNDS", "[1, 2]")
    config = load(tmp_path, BOILER.replace("inputs.damper", "inputs.Damper"))
    assert (config.schedule.interval_s, config.bounds["Damper"]) == (5, (1, 2))


def test_a_variable_changes_only_the_tag_that_it_spells(tmp_path, monkeypatch):
    text = BOILER + "[signals.T1]\n[signals.t1]\n[signals.Ta]\n[signals.tA]\n"
    monkeypatch.setenv("ADVISOR_SIGNALS__T1__UNIT", "K")
    monkeypatch.setenv("ADVISOR_SIGNALS__t1__UNIT", "s")
    assert [tag.unit for tag in load(tmp_path, text).signals.values()] == ["K", "s", "", ""]
    monkeypatch.setenv("ADVISOR_SIGNALS__TA__UNIT", "K")
    with pytest.raises(InputError, match="ADVISOR_SIGNALS__TA__UNIT: TA may be Ta or tA"):
        load(tmp_path, text)


@pytest.mark.parametrize("password", ["123456", "true", "null", "1e3", '"a"', "[1]", '{"a": 1}'])
def test_a_user_from_the_environment_keeps_name_and_password(tmp_path, monkeypatch, password):
    monkeypatch.setenv("ADVISOR_USERS__McKay__PASSWORD", password)
    monkeypatch.setenv("ADVISOR_USERS__MCKAY__ROLE", "read-only")
    monkeypatch.setenv("ADVISOR_USERS__SHIFT__PASSWORD", password)
    monkeypatch.setenv("ADVISOR_USERS", '{"OP1": {"password": "other"}}')
    users = {name: (user.role, user.secret()) for name, user in load(tmp_path).users.items()}
    assert users == {
        "McKay": ("read-only", password),
        "shift": ("operator", password),
        "OP1": ("operator", "other"),
    }


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("ADVISOR_PLNT__PASSWORD", "Did you mean 'plant'"),
        ("ADVISOR_PLANT__PASWORD", r"set by ADVISOR_PLANT__PASWORD\): unknown key. Did you mean 'password'"),
        ("ADVISOR_PLANT__PASSWORD", r"set by ADVISOR_PLANT__PASSWORD\): a password needs its `username`"),
        ("ADVISOR_SCHEDULE__INTERVAL_S", "valid number"),
        ("ADVISOR_INPUTS__AIR__BOUNDS", "ADVISOR_INPUTS__AIR__BOUNDS: write a list or table as JSON"),
    ],
)
def test_a_bad_variable_is_named_and_its_value_is_not(tmp_path, monkeypatch, variable, message):
    monkeypatch.setenv(variable, "hunter2")
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_move = 2", "maxmove = 2", "inputs.air.maxmove: unknown key. Did you mean 'max_move'?"),
        ("[optimizer]", "[optimiser]", "optimiser: unknown key. Did you mean 'optimizer'?"),
        ("[20, 60]", "[60, 20]", "inputs.air.bounds: the low end comes first: write [20, 60]"),
        ("[20, 60]", "[20]", "inputs.air.bounds: give two numbers"),
        ("[20, 60]", "[20, nan]", "finite number"),
        ("bounds = [20, 60]", "", "inputs.air: `max_move` is for setpoints"),
        ('minimize = "nox"', "", "objectives.emissions: give exactly one of"),
        ("min = 1.05", "min = 2", "constraints.air_ratio: `min` (2) must be below `max` (1.4)"),
        ("nsu=urn:site:dcs;s=FT101.PV", "FT101.PV", "inputs.load.node: 'FT101.PV' is not a node id"),
        ("[outputs.nox]", "[outputs.load]", "outputs.load: the name is taken by [inputs]"),
        ("[outputs.nox]", "[outputs.NO-x]", "outputs.NO-x: a name is up to 64 letters"),
        ('path = "boiler.onnx"', "", "model.path: this key is required"),
        ('"boiler.onnx"', r'"C:\Users\boiler.onnx"', "Write a Windows path in single quotes"),
        ('"boiler"', "“boiler”", "Replace curly quotes"),
        ('name = "boiler"', '```toml\nname = "boiler"', "Remove the lines of ```"),
        pytest.param(BOILER, "", "the file is empty", id="empty"),
        ("min = 1.05", "min = 1,05", "numbers take a decimal point"),
        ('name = "boiler"', 'version = 2\nname = "boiler"', "version: this release reads config version 1"),
        ("[optimizer]", "[policy]\nweights = {emissions = 1}\n[optimizer]", 'set kind = "weights"'),
        (
            "[optimizer]",
            '[policy]\nkind = "weights"\nweights = {emision = 1}\n[optimizer]',
            "mean 'emissions'",
        ),
        ("[optimizer]", "[schedule]\nvalid_for_s = 30\n[optimizer]", "must exceed `interval_s`"),
        ("swarm_size = 300", "swarm_size = 3000000000", "optimizer.swarm_size: the value should be less"),
        (
            "s=ZIC104.PV",
            "s=FIC102.PV",
            "inputs.damper.node: 'nsu=urn:site:dcs;s=FIC102.PV' is also the node of air",
        ),
        (
            "[outputs.nox]",
            '[outputs.nox]\ncolumn = "fuel"',
            "outputs.nox.column: 'fuel' is also the column of fuel",
        ),
        ('"boiler.onnx"', r'"models\new.onnx"', 'model.path: in "double quotes" a backslash is an escape'),
        ("[20, 60]", "[20,5, 60]", "inputs.air.bounds: give two numbers, with decimal points"),
        ("window_s = 0", 'window_s = "10min"', "steady_state.window_s: give a valid number of seconds"),
        ("[optimizer]", '[data]\nseparator = "tab"\n[optimizer]', r'or "\t" for a tab'),
        ("[inputs.damper]", "[inputs.air]", "given twice"),
        ("max_move = 2", "locked = True", "true or false in lower case"),
        ("max_move = 2", "max_move\u00a0= 2", "no-break space"),
    ],
)
def test_a_bad_config_names_the_file_the_key_and_the_cure(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, BOILER.replace(old, new))
    assert str(caught.value).startswith(f"{tmp_path / 'plant.toml'}: ")
    assert message in str(caught.value)


def test_every_fault_is_given_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, BOILER.replace("unit =", "units ="))
    assert len(str(caught.value).splitlines()) == BOILER.count("unit =")


def test_a_file_that_is_no_config_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read the config"):
        load_config(tmp_path / "absent.toml")
    with pytest.raises(InputError, match=r"line \d+ is not UTF-8"):
        load(tmp_path, BOILER.replace("mg/m3", "mg/m³"), "cp1252")
    with pytest.raises(InputError, match="at most 2 MB"):
        load(tmp_path, "#" * 3_000_000)
    with pytest.raises(InputError, match="this is a model"):
        load_config(tmp_path / "boiler.onnx")


def test_a_relative_windows_path_is_followed(tmp_path):
    config = load(tmp_path, BOILER.replace('"boiler.onnx"', r"'.\models\boiler.onnx'"))
    assert config.model.path == tmp_path / "models" / "boiler.onnx"


def test_an_output_is_measured_by_its_node_unless_the_config_is_for_exports_alone(tmp_path):
    text = BOILER.replace("[outputs.nox]", '[outputs.nox]\ncolumn = "AI9"')
    assert "nox" not in load(tmp_path, text).tags
    assert {"fuel", "nox"} < load(tmp_path, text.replace("node =", "description =")).tags.keys()
