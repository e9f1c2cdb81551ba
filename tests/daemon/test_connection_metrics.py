"""The metrics of certificates and of several servers, on a running daemon."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from advisor.opcua.certificates import Validity
from tests.support.opcua import identity, write_identity
from tests.support.plant_server import PlantServer, node
from tests.support.site import until
from tests.support.tls import tls, write_certificate


@pytest.mark.parametrize(("life_days", "notice_days"), [(7, 1.75), (90, 22.5), (365, 30)])
def test_what_lives_briefly_is_not_due_from_its_first_day(life_days, notice_days):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    validity = Validity(start + timedelta(days=life_days), start)
    assert validity.end - validity.renew_from == timedelta(days=notice_days)


async def test_the_displays_certificate_is_watched_as_served_and_not_as_on_disk(site, tmp_path):
    write_certificate(tmp_path)  # from yesterday until tomorrow
    site.overrides["http"] = tls()
    async with site.running():
        write_identity(tmp_path, identity("renewed"))[0].replace(tmp_path / "site.crt")
        for metric, hours in (("expiry", 24), ("renewal", 12)):
            at = site.metric(f'certificate_{metric}_timestamp_seconds{{certificate="display"}}')
            assert at == pytest.approx(time.time() + hours * 3600, abs=600)


async def test_advice_goes_on_while_a_second_server_is_down(site):
    async with PlantServer({"AT1": 70.0}) as lims:
        site.overrides["servers"] = {"lims": {"endpoint": lims.endpoint, "security": "none"}}
        site.overrides["outputs"] = {"nox": {"node": node("AT1"), "server": "lims"}}
        async with site.running():
            await site.advice(lambda advice: advice.tags["nox"].value == 70)
            await lims.stop()
            advice = await site.advice(lambda advice: advice.tags["nox"].quality == "bad_quality")
            assert advice.status != "withheld" and any(lims.endpoint in note.message for note in advice.notes)
            await until(lambda: site.metric('server_connected{server="lims"}') == 0)
            assert site.metric('server_connected{server="plant"}') == site.metric("plant_connected") == 1
