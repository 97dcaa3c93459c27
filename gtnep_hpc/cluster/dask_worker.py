"""A dask worker: the nanny that starts it, its hooks, and the function that its dask tasks run."""

from __future__ import annotations

import logging
import os
import pickle
import signal
import threading
from typing import Any

import distributed
from distributed import Status, get_worker

from gtnep_hpc.cluster.dashboard import TOPIC, live_row
from gtnep_hpc.garbage import collect_seldom
from gtnep_hpc.run.worker import AttemptResult, run_assignment, terminating

UPDATES_TOPIC = "gtnep-news"
_SECONDS_TO_SAVE = 3.0
_TRIES_TO_START = 10


class Nanny(distributed.Nanny):
    """Starts a dask worker, and restarts it when it dies.

    It also tries again if its first worker is killed while starting. Dask's own would give up.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        # LocalCluster gives a worker Bokeh's pages whenever it is told where to listen for HTTP.
        options["dashboard"] = False
        super().__init__(*arguments, **options)

    async def instantiate(self) -> Status:
        for _ in range(_TRIES_TO_START):
            status = await super().instantiate()
            if status == Status.running or self.status not in (Status.init, Status.starting):
                break
        return status


def dask_setup(_: Any) -> None:
    """Dask calls this in each new worker. The sweep decides what Ctrl-C and SLURM's warning mean;
    SIGTERM ends the worker, once its tasks have saved their state."""

    def terminate(*_: object) -> None:
        terminating.set()
        timer = threading.Timer(_SECONDS_TO_SAVE, os._exit, [128 + signal.SIGTERM])
        timer.daemon = True
        timer.start()

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, terminate)


def dask_teardown(_: Any) -> None:
    """Dask calls this as a worker closes. It then cuts off any heartbeat that still waits for its
    answer, and would log that as an error."""
    terminating.set()
    logging.getLogger("distributed.worker").addFilter(lambda line: line.funcName != "heartbeat")


def run_pickled_assignment(assignment: bytes) -> list[AttemptResult]:
    """Run an assignment. It is pickled so that dask does not search its network for other tasks."""
    worker = get_worker()
    return run_assignment(
        pickle.loads(assignment),
        str(worker.name),
        report=lambda update: worker.log_event(UPDATES_TOPIC, pickle.dumps(update)),
        show=lambda record: worker.log_event(TOPIC, live_row(record)),
    )
