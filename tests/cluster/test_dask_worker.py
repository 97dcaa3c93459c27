"""What a dask worker writes to the job's log."""

import subprocess
import sys

import pytest

from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD

pytestmark = pytest.mark.slow

UNANSWERED_HEARTBEAT = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main(preload, ending):
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(port=0, **places) as scheduler:
        async with Worker(scheduler.address, preload=[preload], **places) as worker:
            waiting, released = asyncio.Queue(), asyncio.Event()

            async def keep_waiting(comm, **_):
                waiting.put_nowait(comm)
                await released.wait()

            worker.periodic_callbacks["heartbeat"].stop()
            scheduler.handlers["heartbeat_worker"] = keep_waiting
            heartbeat = asyncio.create_task(worker.heartbeat())
            comm = await waiting.get()
            await (worker if ending == "worker" else comm).close()
            await heartbeat
            released.set()

asyncio.run(main(*sys.argv[1:]))
"""


@pytest.mark.parametrize(("ending", "is_fault"), [("worker", False), ("connection", True)])
def test_a_lost_heartbeat_is_an_error_unless_the_worker_is_closing(ending, is_fault):
    command = [sys.executable, "-c", UNANSWERED_HEARTBEAT, WORKER_PRELOAD, ending]
    log = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stderr
    assert ("Traceback" in log, "during heartbeat" in log) == (is_fault, is_fault), log
