"""Sweeps that last long enough to be disturbed."""

import json
import re
import socket
import subprocess
import sys
from contextlib import contextmanager

import psutil

from benchmarks.networks import mesh
from gtnep_hpc.formats.matgas_writer import matgas_text
from gtnep_hpc.run.splitting import part_name
from gtnep_hpc.store.record import with_notes
from gtnep_hpc.store.results_file import Snapshot
from tests.support.tools import GTNEP, is_alive

# The variable, and its value, under which a search splits as soon as it is asked.
EAGER_TO_SPLIT = "GTNEP_CERTIFY_PARAMETERS", json.dumps({"split_work": 0, "obbt_rounds": 1})

# By the mesh's side and the stress, as a search that does not split proves them.
MESH_OPTIMUM = {(4, 200): 1422.41, (6, 220): 2511.51}

# SCIP needs minutes for this, and has a bound within seconds.
SLOW = """
[[instances]]
source = "A"
name = "slow"
methods = "minlp"
solver = "scip"
cuts = false
candidates = "loops"
loop_diameters_mm = [300, 400, 500, 600, 700, 800, 900]
stress = {stress}
time_limit = {limit}
"""


def slow(limit=300, stress=(60,)):
    return SLOW.format(limit=limit, stress=list(stress))


def waiting(count=1, threads=1):
    """Tasks that last ten minutes and use no CPU, under the licence of `no_tokens`."""
    return (
        f'[[instances]]\nsource = "A1"\nname = "waiting"\nsolver = "gurobi"\n'
        f"stress = {list(range(count))}\nthreads = {threads}\n"
    )


@contextmanager
def no_tokens(folder):
    """The environment in which Gurobi waits for a token server that is down."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        licence = folder / "gurobi.lic"
        licence.write_text(f"TOKENSERVER=127.0.0.1\nPORT={reserved.getsockname()[1]}\n")
        yield ["env", f"GRB_LICENSE_FILE={licence}"]


def quick(count):
    stress = [5 * n for n in range(count)]
    return (
        f'[[instances]]\nsource = "A"\ncandidates = "loops"\nstress = {stress}\ntime_limit = 60\n'
    )


def mesh_file(folder, side):
    path = folder / f"mesh{side}.m"
    path.write_text(matgas_text(mesh(side)))
    return path


def splitting(folder, side, stress, threads):
    """A task that makes a dozen parts or so under `EAGER_TO_SPLIT`."""
    return (
        f'[[instances]]\nsource = "{mesh_file(folder, side)}"\nsolver = "highs"\n'
        f"stress = {stress}\nthreads = {threads}\n"
    )


def finished_parts(path):
    """The names of the parts that are on disk as closed or split."""
    if not path.exists():
        return set()
    with Snapshot(path) as snapshot:
        done = (key for key, part in snapshot.parts.items() if part.state == "finished")
        return {part_name(key) for key in done} - {""}


def started_parts(log):
    return re.findall(r"Started .* part ([\d.]+) on", log)


def records(path, state=None):
    if not path.exists():
        return {}
    with Snapshot(path) as snapshot:
        found = (r for r in snapshot.records.values() if state in (None, r.state))
        return {r.key: with_notes(r, snapshot.base(r.network)) for r in found}


def with_bounds(path):
    return [r for r in records(path, "running").values() if r.result.lower_bound is not None]


def answers(path):
    return {
        key: (r.state, r.result.status, r.result.upper_bound and round(r.result.upper_bound, 2))
        for key, r in records(path).items()
    }


def assert_finished_work_was_kept(before, path):
    after = records(path)
    assert {key: after[key] for key in before} == before


class Background:
    """A command in the background. On leaving, whatever it started is ended."""

    def __init__(self, log, *arguments, prefix=()):
        self.log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [*map(str, prefix), *GTNEP, *map(str, arguments)],
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.pid = self.process.pid

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            for process in filter(is_alive, self.family()):
                process.kill()
        self.process.wait()

    def family(self):
        return [psutil.Process(self.pid), *psutil.Process(self.pid).children(recursive=True)]

    def end(self, expect=0):
        assert self.process.wait(300) == expect, self.log.read_text()
        return self.log.read_text()


def listening_hosts(processes):
    hosts = set()
    for process in filter(is_alive, processes):
        hosts |= {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
    return hosts


def assert_strangers_are_refused(address, prefix=()):
    """Neither plain TCP nor somebody else's keys get in."""
    code = f"""
import json
from distributed import Client, Security
refused = []
plain = {address.replace("tls:", "tcp:")!r}
for address, security in ((plain, None), ({address!r}, Security.temporary())):
    try:
        Client(address, security=security, timeout=2)
    except OSError:
        refused.append(address[:3])
print(json.dumps(refused))"""
    output = subprocess.check_output([*prefix, sys.executable, "-c", code], text=True)
    assert json.loads(output) == ["tcp", "tls"]
