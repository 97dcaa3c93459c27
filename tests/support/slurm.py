"""A real SLURM with two 12-CPU nodes, inside a network namespace of its own."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.tools import BIN, need, wait_for

_PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "mungekey", "unshare", "nsenter", "ip")


def until(condition):
    """The condition's value, once it is true. Many tests ask at once, so each asks seldom."""
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited state did not come"
        time.sleep(0.5)
    return value


class Slurm:
    """A running cluster. A command reaches it if it begins with `prefix`."""

    def __init__(self, folder, holder):
        self.folder, self._daemons = folder, [holder]
        path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        self.prefix = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        self.prefix += ["env", f"SLURM_CONF={folder}/slurm.conf", f"PATH={path}"]
        self.prefix += [f"TMPDIR={folder}/tmp"]

    def run(self, *command, **options):
        arguments = [*self.prefix, *map(str, command)]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=200, **options)

    def start(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._daemons.append(subprocess.Popen([*self.prefix, *map(str, command)], **quiet))

    def queue(self):
        return self.run("squeue", "--noheader", "--format=%i %T", check=True).stdout.split()

    def facts(self, job_id):
        text = self.run("scontrol", "show", "job", job_id, check=True).stdout
        return dict(re.findall(r"(\w+)=(\S*)", text))

    def wait(self, job_id, state):
        """The job's facts, once it is in that state. The longer that takes, the rarer the looks."""
        began = time.monotonic()
        while (facts := self.facts(job_id))["JobState"] != state:
            has_ended = facts["JobState"] in ("COMPLETED", "FAILED", "CANCELLED")
            waited = time.monotonic() - began
            assert waited < 300, f"job {job_id} is not {state}: {facts}"
            assert not has_ended, f"job {job_id} ended before it was {state}: {facts}"
            time.sleep(min(0.25 + waited / 30, 2))
        return facts

    def skip_delay(self, job_id):
        """Wait for a requeue, and cut SLURM's two minutes of delay short. The nodes refuse a job
        that comes back within the second in which they revoked its credential."""
        self.wait(job_id, "PENDING")
        self.run("scontrol", "update", f"job={job_id}", "StartTime=now+2", check=True)

    def ranks(self):
        """The sweep's MPI ranks, by number."""
        found = {}
        for process in self.processes():
            with suppress(psutil.Error):
                if "sweep" in process.cmdline() and "PMI_RANK" in process.environ():
                    found[int(process.environ()["PMI_RANK"])] = process
        return found

    def shared_memory(self):
        """What lies in the nodes' own /dev/shm."""
        folders = [f"/proc/{daemon.pid}/root/dev/shm" for daemon in self._daemons[-2:]]
        return [name for folder in folders for name in os.listdir(folder)]

    def diagnosis(self):
        logs = [(self.folder / f"{name}.log").read_text() for name in ("controller", "n1", "n2")]
        return "\n".join([self.run("squeue").stdout, *(log[-2000:] for log in logs)])

    def processes(self):
        """All that runs in this cluster's namespace, and so was started by the test."""
        own = os.readlink(f"/proc/{self._daemons[0].pid}/ns/net")
        assert own != os.readlink("/proc/self/ns/net")
        found = []
        for process in psutil.process_iter():
            with suppress(OSError):
                if os.readlink(f"/proc/{process.pid}/ns/net") == own:
                    found.append(process)
        return found

    def processes_on(self, node):
        """What jobs have started on this node."""
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if process.environ().get("SLURMD_NODENAME") == node:
                    found.append(process)
        return found

    def wait_until_empty(self):
        until(lambda: not self.queue())

    def stop(self):
        self.run("scancel", "--me")
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for daemon in self._daemons:
            daemon.wait()


def _configuration(folder):
    settings = {
        "ClusterName": "gtnep",
        "SlurmctldHost": "localhost",
        "SlurmctldPort": 16817,
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "%n",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "%n.pid",
        "SlurmctldLogFile": folder / "controller.log",
        "SlurmdLogFile": folder / "%n.log",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmdParameters": "config_overrides",  # the machine has fewer CPUs than the nodes claim
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "ReturnToService": 2,
        "KillWait": 20,
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "REQUEUE",
    }
    lines = [f"{name}={value}" for name, value in settings.items()]
    lines += [
        f"NodeName=n{n} NodeHostname=localhost NodeAddr=127.0.0.1 Port={16820 + n} "
        "CPUs=12 RealMemory=8000"
        for n in (1, 2)
    ]
    lines += [
        "PartitionName=main Nodes=n1,n2 Default=YES",
        "PartitionName=urgent Nodes=n1,n2 PriorityTier=9",
        "PartitionName=scavenger Nodes=n1,n2 PreemptMode=CANCEL Hidden=YES",
    ]
    return "\n".join([*lines, ""])


def need_slurm():
    need(os.geteuid() == 0 and all(map(shutil.which, _PROGRAMS)), "root and SLURM's programs")
    need(not subprocess.run(["unshare", "--net", "--mount", "true"]).returncode, "namespaces")


@contextmanager
def private_slurm():
    need_slurm()
    with tempfile.TemporaryDirectory(prefix="slurm-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(_configuration(folder))
        for part in ("state", "tmp", "n1", "n2"):
            (folder / part).mkdir()
        holder = subprocess.Popen(["unshare", "--net", "sleep", "3600"])
        wait_for(
            lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != os.readlink("/proc/self/ns/net")
        )
        slurm = Slurm(folder, holder)
        try:
            slurm.run("ip", "link", "set", "lo", "up", check=True)
            # With 127.0.0.1 as its only address, the resolver would find no host at all.
            slurm.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo", check=True)
            slurm.run("mungekey", "--create", f"--keyfile={folder}/munge.key", check=True)
            files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
            slurm.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
            wait_for((folder / "munge.socket").exists)
            slurm.start("slurmctld", "-D", "-c")
            for node in ("n1", "n2"):
                own_memory = f"mount -t tmpfs none /dev/shm && exec slurmd -D -N {node}"
                slurm.start("unshare", "--mount", "sh", "-c", own_memory)
            states = "sinfo", "-h", "-N", "-p", "main", "-o", "%T"
            wait_for(lambda: slurm.run(*states).stdout.split() == ["idle"] * 2)
            yield slurm
        finally:
            slurm.stop()
