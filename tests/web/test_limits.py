import asyncio
import threading
import time

import pytest
from fastapi import HTTPException
from hypothesis import given
from hypothesis import strategies as st

from advisor.web.limits import Lane, RateLimit


def admits(limit, client):
    try:
        limit.take(client)
    except HTTPException:
        return False
    return True


@given(st.lists(st.floats(0, 2), max_size=80))
def test_a_rate_limit_is_a_token_bucket(pauses):
    now, tokens = 0.0, 5.0
    limit = RateLimit("tries", per_second=2, burst=5, clock=lambda: now)
    for pause in [0.0] * 6 + pauses:
        now, tokens = now + pause, min(5.0, tokens + 2 * pause)
        admitted = admits(limit, "a")
        assert admitted == (tokens >= 1) or tokens == pytest.approx(1, abs=1e-4)
        tokens -= admitted


def test_one_client_does_not_use_up_anothers_share():
    limit = RateLimit("tries", per_second=1, burst=1, clock=lambda: 0.0)
    assert [admits(limit, client) for client in "aab"] == [True, False, True]


async def test_a_lane_rests_in_proportion_to_its_work():
    def work():
        began, until = time.monotonic(), time.thread_time() + 0.02
        while time.thread_time() < until:
            pass
        return began

    lane = Lane("jobs", share=0.1)
    first, second = await asyncio.gather(lane.run(work), lane.run(work))
    assert second - first >= 0.15


async def test_a_full_lane_refuses_and_then_recovers():
    lane, release = Lane("jobs", max_waiting=2), threading.Event()
    held = [asyncio.create_task(lane.run(release.wait)) for _ in range(2)]
    await asyncio.sleep(0)
    try:
        with pytest.raises(HTTPException, match="Too many jobs"):
            await lane.run(int)
    finally:
        release.set()
    await asyncio.gather(*held)
    assert await lane.run(int) == 0
