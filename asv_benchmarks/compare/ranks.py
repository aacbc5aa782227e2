"""Races on MPI ranks of one thread each. `scaling` starts this file under mpiexec."""

import json
import os
import statistics
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from sgks_fast import Gradient, Slices, problems, solve

from .timing import note, print_table
from .volumes import head

SLICES, MANY_SLICES = 32, 128
STEPS = {"rows": 150, "slabs": 40}  # Of CGLS, which set the accuracy.


def _problem(comm, split, scale, count=SLICES):
    """This rank's part of experiment 2, or of a volume of 400² slices."""
    if split == "rows":
        size = round(500 * scale)
        angles = np.linspace(0, 179, round(0.24 * size))
        mine = np.array_split(np.arange(angles.size), comm.size)[comm.rank]
        A, truth = problems.parallel_beam(size, angles[mine]), problems.shepp_logan(size)
        b = (
            A @ truth.ravel()
            + np.random.default_rng(0).normal(0, size / 750, (angles.size, size))[mine].ravel()
        )
        return replace(problems.ct(8), A=A, b=b, L=Gradient(truth.shape), lam=35.9 * scale**2)
    p = problems.ct(size := 2 * round(200 * scale))
    mine = np.array_split(np.arange(count), comm.size)[comm.rank]
    slab = head(count, size)[mine]
    b = [
        p.A @ x.ravel() + np.random.default_rng(k).normal(0, size / 750, p.b.size)
        for k, x in zip(mine, slab, strict=True)
    ]
    return replace(p, A=Slices(p.A, len(mine)), b=np.ravel(b), L=Gradient(slab.shape))


def _cgls(comm, split, p):
    """pylops-mpi's CGLS, from its own operators on SciPy's CSR."""
    import pylops
    import pylops_mpi as pm

    def vector(local, partition=pm.Partition.SCATTER):
        shapes = comm.allgather(local.shape) if partition is pm.Partition.SCATTER else None
        size = sum(shape[0] for shape in shapes) if shapes else local.size
        out = pm.DistributedArray(size, partition=partition, local_shapes=shapes)
        out[:] = local
        return out

    if split == "rows":  # Each rank takes its share of L's rows too.
        D = p.lam**0.5 * p.L.tocsr()[comm.rank :: comm.size]
        operator = pm.MPIVStack([pylops.MatrixMult(p.A), pylops.MatrixMult(D)])
        data = vector(np.pad(p.b, (0, D.shape[0])))
        x = vector(np.zeros(D.shape[1]), pm.Partition.BROADCAST)
    else:  # One product for all slices, which SciPy does faster than one for each.
        A, count = p.A.A, p.A.count
        blocks = pylops.FunctionOperator(
            lambda x: (A @ x.reshape(count, -1).T).T.ravel(),
            lambda y: (A.T @ y.reshape(count, -1).T).T.ravel(),
            *p.A.shape,
        )
        inside = p.lam**0.5 * Gradient(p.L.grid[1:]).tocsr()
        inside = pylops.MatrixMult(sp.block_diag([inside] * count, format="csr"))
        across = pm.MPIFirstDerivative((SLICES, *p.L.grid[1:]), p.lam**-0.5, "forward")
        operator = pm.MPIStackedVStack(
            [pm.MPIBlockDiag([blocks]), pm.MPIBlockDiag([inside]), across]
        )
        zeros = (vector(np.zeros(length)) for length in inside.shape)
        data, x = pm.StackedDistributedArray([vector(p.b), *zeros]), vector(np.zeros(p.A.shape[1]))
    return pm.cgls(operator, data, x, niter=STEPS[split], tol=0)[0].local_array


def _traffic(comm, run):
    """The messages and bytes that rank 0 puts in, from iteration 20 to 30."""
    tally = Counter()

    class Counting(type(comm)):
        def Dup(self):
            return Counting(super().Dup())

        def Allreduce(self, source, target):
            tally[f"Allreduce of {target.nbytes:,} bytes"] += 1
            super().Allreduce(source, target)

        def Sendrecv(self, source, *rest):
            tally[f"Sendrecv of {source.nbytes:,} bytes"] += 1
            super().Sendrecv(source, *rest)

    run(comm=Counting(comm), maxiter=30)
    longer = tally.copy()
    tally.clear()
    run(comm=Counting(comm), maxiter=20)
    return {name: count / 10 for name, count in (longer - tally).items()}


def _resident(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])


def _on_ranks(split, scale, task, target, slices=SLICES):
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    small = _problem(comm, split, 0.4 * scale)
    # This loads the kernels.
    solve(small.A, small.b, small.L, small.lam, maxiter=20, comm=comm, split=split)
    del small
    imports, p = _resident("VmRSS:"), _problem(comm, split, scale, slices)
    run = partial(solve, p.A, p.b, p.L, p.lam, tol=0, comm=comm, split=split)
    if task == "cgls":
        timed, report = partial(_cgls, comm, split, p), {}
    elif task == "steps":
        timed, report = partial(run, maxiter=target), {}
    else:
        count = run(callback=lambda state: state.objective <= target).iterations
        timed, report = partial(run, maxiter=count), {"iterations": count}
    comm.Barrier()
    start, x = perf_counter(), timed()
    report["seconds"] = max(comm.allgather(perf_counter() - start))
    report["memory"] = max(comm.allgather(_resident("VmHWM:") - imports))
    if task == "cgls":
        report["objective"] = run(x0=x, maxiter=0, bounds=(-1e300, None)).objective
    elif task == "traffic":
        report["traffic"] = _traffic(comm, run)
    if comm.rank == 0:
        print(json.dumps(report))


def _launch(ranks, *arguments):
    one = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        ranks,
        sys.executable,
        "-m",
        __name__,
    ]
    output = subprocess.check_output(
        [*map(str, command), json.dumps(arguments)], env=os.environ | one
    )
    note(ranks, *arguments, report := json.loads(output.splitlines()[-1]))
    return report


def scaling(arguments):
    """Two MPI ranks against one, and against pylops-mpi's CGLS on two, at its objective."""
    rows, iterations = [], {}
    for split in STEPS:
        runs = {"cgls": [], 1: [], 2: []}
        for turn in range(arguments.rounds):
            runs["cgls"].append(_launch(2, split, arguments.scale, "cgls", 0))
            for ranks in (1, 2):
                task = "traffic" if (ranks, turn) == (2, 0) else "ours"
                runs[ranks].append(
                    _launch(ranks, split, arguments.scale, task, runs["cgls"][0]["objective"])
                )
        theirs, one, two = (
            statistics.median(run["seconds"] for run in each) for each in runs.values()
        )
        iterations[split] = runs[1][0]["iterations"]
        memory = [runs[ranks][-1]["memory"] / 1e9 for ranks in (1, 2)]
        times = (f"{t:.3g} s ({runs[k][0]['iterations']} it.)" for k, t in ((1, one), (2, two)))
        ratios = f"{one / two:.2f}×", f"{memory[1]:.2f} of {memory[0]:.2f} GB"
        rows.append(
            [split, *times, *ratios, f"{theirs:.3g} s, {theirs / two:.1f}×", runs[2][0]["traffic"]]
        )
    print_table(["", "one rank", "two", "ratio", "peak memory", "pylops-mpi", "an iteration"], rows)
    _long_volume(arguments, iterations["slabs"])


def _long_volume(arguments, iterations):
    """Every rank holds A, which counts for less beside more slices."""
    task = "slabs", arguments.scale, "steps", iterations, MANY_SLICES
    rounds = [[_launch(ranks, *task) for ranks in (1, 2)] for _ in range(arguments.rounds)]
    rows = [
        [label, *(f"{statistics.median(r[k][key] for r in rounds) / unit:.3g}" for k in (0, 1))]
        for key, label, unit in (("seconds", "seconds", 1), ("memory", "peak GB", 1e9))
    ]
    print_table([f"{MANY_SLICES} slices", "one rank", "two"], rows)


if __name__ == "__main__":
    _on_ranks(*json.loads(sys.argv[1]))
