"""The jobs that hold the workers: in a queue, or as processes of this machine."""

import os
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil
from parsl.jobs.states import JobState
from parsl.launchers import SimpleLauncher
from parsl.providers import LocalProvider, PBSProProvider, SlurmProvider
from parsl.providers.base import ExecutionProvider
from parsl.providers.errors import SubmitException

from uqdeck.errors import SimulationError
from uqdeck.interfaces.cluster.shape import Shape
from uqdeck.interfaces.cluster.site_file import ClusterSite

_COMMAND_SECONDS = 120
_LEAVING_SECONDS = 20
_SHOWN_LINES = 10
# Slurm accepts these jobs, and then leaves them waiting for ever.
_HOPELESS = re.compile(r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|\w+PerJob(Limit)?")


class Jobs:
    """Submits, watches and cancels through one of Parsl's providers. Scripts and output go to `folder`."""

    def __init__(self, site: ClusterSite, shape: Shape, folder: Path) -> None:
        self._site, self._shape, self._folder = site, shape, folder
        self.provider = _provider(site)
        self.provider.script_dir = str(folder)
        self._live: dict[str, str] = {}

    @property
    def cancel_script(self) -> Path:
        """It cancels the live jobs, should uqdeck be killed."""
        return self._folder / "cancel.sh"

    def submit(self, block: str, worker_command: str) -> str:
        """`block` is Parsl's name for the job. Returns the scheduler's."""
        script = self._folder / f"workers-{block}.sh"
        counts = " ".join(map(str, self._shape.workers))
        node = "$SLURM_NODEID" if len(set(self._shape.workers)) > 1 else "0"
        # Parsl starts a worker for each of PARSL_CORES.
        lines = [*self._site.setup, f"workers=({counts})", f"export PARSL_CORES=${{workers[{node}]}}"]
        script.write_text("\n".join([*lines, f"exec {worker_command}", ""]))
        tasks = self._site.requested_cores // self._site.cores_per_rank
        try:
            job = str(self.provider.submit(self._shape.spread(str(script)), tasks, f"uqdeck-{block}"))
        except SubmitException as fault:
            said = _indented((fault.stderr or fault.stdout or fault.message).splitlines())
            raise SimulationError(f"the scheduler refused the job for the workers:\n{said}") from None
        self._live[job] = block
        self._write_cancel_script()
        return job

    def poll(self) -> dict[str, JobState | None]:
        """The state of each live job, or None, once, if it has ended."""
        jobs = list(self._live)
        try:
            statuses = self.provider.status(list(jobs))
        except subprocess.TimeoutExpired:
            return dict.fromkeys(jobs, JobState.UNKNOWN)
        states = {job: None if each.terminal else each.state for job, each in zip(jobs, statuses, strict=True)}
        if None in states.values():
            self._live = {job: block for job, block in self._live.items() if states[job] is not None}
            self._write_cancel_script()
        return states

    def obstacle(self, job: str) -> str | None:
        """Why a waiting job can never start."""
        reason = _output("squeue", "-h", "-o", "%r", "-j", job) if self._site.scheduler == "slurm" else ""
        return reason if _HOPELESS.fullmatch(reason) else None

    def last_output(self, block: str) -> str:
        files = sorted(self._folder.glob(f"uqdeck-{block}.*err"))
        lines = [line for file in files for line in file.read_text(errors="replace").splitlines()]
        return f"\nIts last output was:\n{_indented(lines)}" if lines else ""

    def cancel(self, jobs: Sequence[str] | None = None) -> None:
        """Returns once the jobs, by default all of them, are gone."""
        jobs = list(self._live if jobs is None else jobs)
        if not self._site.queues:
            _end_trees(jobs)
        elif jobs:
            self.provider.cancel(list(jobs))
            deadline = time.monotonic() + _LEAVING_SECONDS
            listing = ("squeue", "-h", "-j", ",".join(jobs))
            while self._site.scheduler == "slurm" and _output(*listing) and time.monotonic() < deadline:
                time.sleep(0.5)
        self._live = {job: block for job, block in self._live.items() if job not in jobs}
        self._write_cancel_script()

    def _write_cancel_script(self) -> None:
        if self._site.queues:
            lines = [f"{'scancel' if self._site.scheduler == 'slurm' else 'qdel'} {job}\n" for job in self._live]
        else:
            lines = []
            for job in self._live:
                with suppress(ProcessLookupError):
                    lines.append(f"kill -- -{os.getpgid(int(job))}\n")
        self.cancel_script.write_text("".join(lines))


def _provider(site: ClusterSite) -> ExecutionProvider:
    if not site.queues:
        return LocalProvider(launcher=SimpleLauncher())  # type: ignore[no-untyped-call]
    common = {
        "account": site.account,
        "nodes_per_block": site.nodes,
        "walltime": site.walltime,
        "launcher": SimpleLauncher(),
        "cmd_timeout": _COMMAND_SECONDS,
    }
    if site.scheduler == "pbs":
        cores = site.requested_cores
        options = "\n".join(f"#PBS {option}" for option in ("-V", *site.directives))
        ranks = f"mpiprocs={cores // site.cores_per_rank}"
        return PBSProProvider(  # type: ignore[no-untyped-call]
            queue=site.partition, cpus_per_node=cores, select_options=ranks, scheduler_options=options, **common
        )
    own = (f"--cpus-per-task={site.cores_per_rank}", "--no-requeue")
    options = "\n".join(f"#SBATCH {option}" for option in (*own, *site.directives))
    return SlurmProvider(partition=site.partition, exclusive=False, scheduler_options=options, **common)  # type: ignore[arg-type]


def _end_trees(roots: Sequence[str]) -> None:
    processes = []
    for root in roots:
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(int(root)))
    for end in (psutil.Process.terminate, psutil.Process.kill):
        # A worker that outlives its driver starts the next, so each pass looks for descendants afresh.
        processes = list(dict.fromkeys(member for process in processes for member in _family(process)))
        for process in processes:
            with suppress(psutil.Error):
                end(process)
        deadline = time.monotonic() + _LEAVING_SECONDS / 4
        while (processes := list(filter(_lives, processes))) and time.monotonic() < deadline:
            time.sleep(0.05)


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _lives(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _output(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=_COMMAND_SECONDS).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _indented(lines: Sequence[str]) -> str:
    return "\n".join(f"    {line[:200]}" for line in lines[-_SHOWN_LINES:])
