"""How long a sweep waits for its scheduler, and what it says then."""

import pickle
import socket
import subprocess
import sys
import threading

import dask
import psutil
import pytest
from distributed import Client, Security

from gtnep_hpc.cluster import dask_cluster as clusters
from gtnep_hpc.cluster.dask_cluster import DASK_CONFIG, DaskCluster
from gtnep_hpc.run.backend import ClusterLostError

pytestmark = pytest.mark.slow

SCHEDULER = """
import asyncio, pickle, sys
from distributed import Scheduler

async def serve():
    places = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(protocol="tls", security=pickle.load(sys.stdin.buffer), **places) as s:
        print(s.address, flush=True)
        await s.finished()

asyncio.run(serve())
"""


@pytest.fixture
def remote():
    """A cluster whose scheduler is a process of its own, as under MPI, and that process."""
    keys, pipe = Security.temporary(), subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdin=pipe, stdout=pipe) as process:
        try:
            process.stdin.write(pickle.dumps(keys))
            process.stdin.flush()
            address = process.stdout.readline().decode().strip()
            with dask.config.set(DASK_CONFIG):
                client = Client(address, security=keys, set_as_default=False)
            with client:
                cluster = DaskCluster(client)
                assert cluster.workers() == {}
                try:
                    yield cluster, psutil.Process(process.pid)
                finally:
                    process.kill()
        finally:
            process.kill()


def stall(cluster, scheduler):
    """The next question needs a new connection, and dask gives that up after 1 s instead of 30."""

    async def drop_connections():
        cluster.client.rpc.timeout = 1
        cluster.client.rpc.remove(cluster.client.scheduler.address)

    scheduler.suspend()
    cluster.client.sync(drop_connections)


def test_a_scheduler_that_stalls_for_longer_than_dask_tries_to_connect_is_waited_for(remote):
    cluster, scheduler = remote
    stall(cluster, scheduler)
    threading.Timer(2.5, scheduler.resume).start()
    assert (cluster.workers(), cluster.is_lost) == ({}, False)


def test_a_scheduler_that_stays_stalled_is_said_to_hang(remote, monkeypatch):
    cluster, scheduler = remote
    monkeypatch.setattr(clusters, "SCHEDULER_SECONDS", 3)
    stall(cluster, scheduler)
    with pytest.raises(ClusterLostError, match="has not answered for 3 s"):
        cluster.workers()


def test_a_scheduler_that_dies_during_a_question_is_said_to_be_gone(remote):
    cluster, scheduler = remote
    stall(cluster, scheduler)
    threading.Timer(0.5, scheduler.kill).start()
    with pytest.raises(ClusterLostError, match="is gone"):
        cluster.workers()


@pytest.mark.skipif(sys.platform != "linux", reason="the socket option is Linux's")
def test_a_silent_network_does_not_break_the_connection_within_the_promised_minute(remote):
    connection = remote[0].client.scheduler_comm.comm.stream.socket
    assert connection.getsockopt(socket.SOL_TCP, socket.TCP_USER_TIMEOUT) > 60_000
