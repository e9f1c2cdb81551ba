import json
import subprocess
import sys

import pytest

from tests.support.plants import BOILER, write_boiler


def optimize(*arguments):
    command = [sys.executable, "-m", "advisor", "optimize", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_json_is_the_advice_alone_for_the_set_and_nominal_inputs(tmp_path):
    done = optimize(write_boiler(tmp_path), "--set", "air=41", "--json")
    advice = json.loads(done.stdout)
    assert (done.returncode, advice["cycle"], advice["status"], advice["notes"]) == (0, 1, "move", [])
    assert [entry["current"] for entry in advice["setpoints"].values()] == [41, 20]
    assert advice["time"].endswith("Z")
    assert len(advice["front"]) == 40


def test_the_table_shows_users_text_as_it_is(tmp_path):
    done = optimize(write_boiler(tmp_path, BOILER.replace("kNm3/h", "[bold]")))
    assert "Advice: move" in done.stdout
    assert "[bold]" in done.stdout


def test_the_move_is_printed_in_its_order_and_with_labels(tmp_path):
    text = BOILER.replace('unit = "kNm3/h"', 'unit = "kNm3/h"\nlabel = "Combustion air"')
    text += '[constraints.pace]\nvalue = "damper + 9 * air"\nmin = 412\nlabel = "Firing pace"\n'
    text += '[policy]\nkind = "weights"\nweights = { efficiency = 1 }\n'
    lines = optimize(write_boiler(tmp_path, text)).stdout.splitlines()
    assert lines[1] == "  1. Set damper from 20 to 30 %"
    assert lines[2].startswith("  2. Set Combustion air from 44 to 4")
    assert any("Firing pace" in line for line in lines[3:])


@pytest.mark.parametrize(
    ("setting", "message"),
    [("lod=3", "Did you mean 'load'"), ("load=4,5", "decimal point"), ("air=41", "Add --set load=VALUE")],
)
def test_a_bad_setting_exits_with_2_and_the_cure(tmp_path, setting, message):
    done = optimize(write_boiler(tmp_path, BOILER.replace("nominal = 40", "")), "--set", setting)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
