import json
import logging

from hypothesis import given
from hypothesis import strategies as st

from advisor.daemon.logs import JsonFormatter, Outage, PlainFormatter


def record(text):
    return logging.LogRecord("advisor.daemon", logging.INFO, "", 0, "Note: %s", (text,), None)


@given(st.text(st.characters() | st.sampled_from("\n\r\x1b\u2028%")))
def test_any_text_stays_on_one_line(text):
    assert PlainFormatter().format(record(text)).isprintable()
    (line,) = JsonFormatter().format(record(text)).splitlines()
    assert json.loads(line)["message"] == f"Note: {text}"


def test_plain_lines_keep_other_alphabets_and_use_utc():
    entry = record("Öl 温度\n")
    entry.created = 86400.25
    assert PlainFormatter().format(entry) == "1970-01-02T00:00:00.250Z INFO    Note: Öl 温度\\n"


def test_an_outage_logs_its_start_and_end_only(caplog):
    caplog.set_level("INFO")
    outage = Outage(logging.getLogger("advisor.test"), "Writing")
    for _ in range(2):
        outage.end()
        for _ in range(5):
            outage.fail("disk full")
    assert [message.split(",")[0] for message in caplog.messages] == [
        "Writing failed: disk full",
        "Writing works again",
        "Writing failed: disk full",
    ]
