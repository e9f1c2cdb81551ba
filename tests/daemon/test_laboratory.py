"""Laboratory results through the whole daemon, by the API and over OPC UA."""

from datetime import UTC, datetime, timedelta

import httpx
import pytest
from asyncua import ua

from tests.support.opcua import visitor


async def test_results_are_entered_questioned_corrected_and_kept(site):
    site.overrides |= {
        "outputs": {"nox": {"lab": True}},
        "users": {"ana": {"password": "a"}, "bo": {"password": "b", "role": "read-only"}},
    }
    first, second = (datetime.now(UTC) - timedelta(hours=hours) for hours in (5, 1))
    result = {"kind": "lab", "output": "nox", "value": 65.5, "sampled_at": first.isoformat()}
    async with site.running() as daemon, httpx.AsyncClient(base_url=daemon.url, trust_env=False) as http:
        answers = [
            await http.post("/api/actions", json=result, auth=who, timeout=60)
            for who in (("bo", "b"), ("ana", "a"))
        ]
        assert [answer.status_code for answer in answers] == [403, 200]
        async with await visitor(site.overrides["publish"]["endpoint"], login=("ana", "a")) as client:
            actions = client.get_node("ns=2;s=Actions")
            await actions.call_method("2:EnterLabResult", "nox", 648.0, second, "")
            await site.withheld_for("lab_questioned")
            await actions.call_method("2:EnterLabResult", "nox", 64.8, second, "a slipped point")
            await actions.call_method("2:WithdrawLabResult", "nox", first, "wrong bottle")
            for value, time in (
                (float("nan"), second),
                (65.0, datetime(1601, 1, 1, tzinfo=UTC)),
                (65.0, "noon"),
            ):
                with pytest.raises(ua.uaerrors.BadInvalidArgument):
                    await actions.call_method("2:EnterLabResult", "nox", value, time, "")
        await site.advice()
    async with site.running() as daemon:
        assert [(each.value, each.sampled_at) for each in daemon.choices.lab_results] == [
            (64.8, second),
            (None, first),
        ]
        log = [
            (each.by, each.via, each.summary.split(" mg")[0].split(" the")[0])
            for each in daemon.action_log(9)
        ]
        assert log[::-1] == [
            ("ana", "http", "Entered 65.5"),
            ("ana", "opcua", "Entered 648"),
            ("ana", "opcua", "Entered 64.8"),
            ("ana", "opcua", "Withdrew"),
        ]
        kept = daemon._recorder.store.query("SELECT value FROM lab_results ORDER BY time")
        assert kept == [(None,), (64.8,)]
