import csv
import signal

import numpy as np
import pytest

from simulator.__main__ import main
from simulator.flowsheet import steady_state
from simulator.tags import INPUTS, INSTRUMENTS, OUTPUTS


@pytest.fixture(autouse=True)
def _own_folder_and_signals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


def columns_of(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--port 70000", "from 1 to 65535"),
        ("--speed nan", "'nan' is not a number"),
        ("--seed -1", "is not a whole number"),
        ("--scenario calm", "load-change"),
        ("--follow localhost:4841", "Write it like opc.tcp://"),
        ("--follow opc.tcp://[", "Write it like opc.tcp://"),
        ("--host=", "--host is empty"),
        ("--days 3", "--days goes with --history"),
        ("--history a.csv --rows 3", "--rows goes with --design"),
        ("--history a.csv --design b.csv", "not allowed with"),
        ("--design missing/a.csv", "cannot write"),
    ],
)
def test_a_bad_argument_is_named(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert message in capsys.readouterr().err


def test_an_existing_file_is_kept(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("precious")
    with pytest.raises(SystemExit, match="2"):
        main(["--history", "a.csv"])
    assert "exists" in capsys.readouterr().err
    assert (tmp_path / "a.csv").read_text() == "precious"


def test_design_rows_are_steady_states(tmp_path):
    main(["--design", "a.csv", "--rows", "50"])
    columns = {name: values.astype(float) for name, values in columns_of(tmp_path / "a.csv").items()}
    true = steady_state({name: columns[name] for name in INPUTS})
    assert len(columns["ng_feed"]) == 50
    for name in OUTPUTS:
        assert columns[name] == pytest.approx(true[name], rel=1e-4)


def test_the_history_has_a_row_a_minute_with_moves_and_faults(tmp_path):
    main(["--history", "a.csv", "--days", "1", "--scenario", "trip"])
    columns = columns_of(tmp_path / "a.csv")
    assert set(INSTRUMENTS) < set(columns)
    assert np.diff(columns["time"].astype("datetime64[s]")).astype(int).tolist() == [60] * 1439
    running = columns["running"] == "1"
    assert 0.9 < running.mean() < 1
    assert np.ptp(columns["lts_inlet_temp"][200:].astype(float)) > 20
