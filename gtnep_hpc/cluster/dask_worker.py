"""What a dask worker loads as it starts, and the function that each of its dask tasks runs."""

from __future__ import annotations

import logging
import os
import pickle
import signal
import threading
from typing import Any

from distributed import get_worker

from gtnep_hpc.cluster.dashboard import TOPIC, live_row
from gtnep_hpc.run.worker import AttemptResult, run_batch, terminating

NEWS_TOPIC = "gtnep-news"
_SECONDS_TO_SAVE = 3.0


def dask_setup(_: Any) -> None:
    """Dask calls this in each new worker. The sweep decides what Ctrl-C and SLURM's warning mean;
    SIGTERM ends the worker, once its tasks have saved their state."""

    def terminate(*_: object) -> None:
        terminating.set()
        timer = threading.Timer(_SECONDS_TO_SAVE, os._exit, [128 + signal.SIGTERM])
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, terminate)


def dask_teardown(_: Any) -> None:
    """Dask calls this as a worker closes. It then cuts off any heartbeat that still waits for its
    answer, and would log that as an error."""
    terminating.set()
    logging.getLogger("distributed.worker").addFilter(lambda line: line.funcName != "heartbeat")


def run_pickled_batch(batch: bytes) -> list[AttemptResult]:
    """The batch comes pickled so that dask does not search the network in it for other tasks."""
    worker = get_worker()
    return run_batch(
        pickle.loads(batch),
        str(worker.name),
        report=lambda news: worker.log_event(NEWS_TOPIC, pickle.dumps(news)),
        show=lambda record: worker.log_event(TOPIC, live_row(record)),
    )
