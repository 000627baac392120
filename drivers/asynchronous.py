"""Runs a driver that is written with asyncio in its source's thread."""

import asyncio
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from typing import Any

from iotcad.ingest.driver import Sink

STOP_CHECK_SECONDS = 0.1
MAX_PROBLEMS = 3  # that a warning spells out


def run_until_stopped(work: Coroutine[Any, Any, None], sink: Sink) -> None:
    """Runs the coroutine, and cancels it when the driver has to stop. Its exception is passed on."""

    async def supervise() -> None:
        task = asyncio.create_task(work)
        while not task.done() and sink.wait():
            await asyncio.wait([task], timeout=STOP_CHECK_SECONDS)
        if task.done():
            task.result()
        else:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    asyncio.run(supervise())


async def every(seconds: float | None, sink: Sink) -> AsyncIterator[None]:
    """Yields now, and then in the middle of a row at each interval, as `Sink.every` does."""
    while True:
        began = time.monotonic()
        yield
        step = seconds or sink.period
        rest = max(0.0, began + step / 4 - time.monotonic())
        await asyncio.sleep(rest + (min(step, sink.period) / 2 - time.time() - rest) % step)


def summary(problems: Sequence[str]) -> str:
    """Joins the first few problems into one line, and counts the others."""
    others = len(problems) - MAX_PROBLEMS
    return "; ".join(problems[:MAX_PROBLEMS]) + (f"; and {others} more" if others > 0 else "")
