"""Tests wait for conditions, never for a length of time."""

import asyncio
import time

PATIENCE_S = 30


def wait_for(condition, timeout_s=PATIENCE_S):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.02)
    return value


async def eventually(condition, timeout_s=PATIENCE_S):
    """`wait_for` inside an event loop."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.005)
    return value
