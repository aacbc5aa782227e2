"""A laboratory cone-beam scan through `sgks ct`, beside RTK."""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from numpy.linalg import norm

from sgks_fast import ConeBeam, tomography
from tests.support import laboratory

from . import projector_peers
from .timing import interleaved, print_table, timed

_COMMAND = """
import sys
from sgks_fast._cli import main
status = main(sys.argv[1:])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
sys.exit(status)
"""


def _command(scan):
    """The seconds, the peak of memory in GB, and the volume."""
    with tempfile.TemporaryDirectory() as folder:
        path, output, known = Path(folder, "scan.h5"), Path(folder, "x.npy"), scan.keywords
        with h5py.File(path, "w") as file:
            file["exchange/data"], file["exchange/theta"] = scan.counts, known["angles"]
            file["exchange/data_white"] = np.full(scan.counts[:1].shape, known["flats"])
        flags = [f"--{name.replace('_', '-')}={known[name]}" for name in list(known)[2:]]
        command = [sys.executable, "-c", _COMMAND, "ct", path, "-o", output, *flags]
        seconds, run = timed(lambda: subprocess.run(command, capture_output=True, check=True))
        return seconds, int(run.stdout.split()[-1]) / 1e6, np.load(output)


def _error(scan, volume):
    truth, seen = scan.truth()
    return f"{norm((volume - truth)[seen]) / norm(truth[seen]):.3f}"


def _pair(scan):
    """The seconds of A and Aᵀ on the result's grid."""
    cells, known = scan.counts.shape[2], scan.keywords
    distances = {name: known[name] for name in ("source_distance", "detector_distance")}
    A = ConeBeam((cells,) * 3, known["angles"], (cells, cells), **distances)
    return interleaved({"pair": lambda: A.T @ (A @ np.ones(cells**3))}, 2)["pair"]


def race(arguments):
    """Whole cone-beam scans with no flag but the geometry; one row as a fan; and RTK."""
    cells, views, rows = round(140 * arguments.scale), round(360 * arguments.scale), []
    _command(laboratory.scan(32, 60))
    for name, kind, share in [*((k, k, 1) for k in laboratory.KINDS), ("half size", "grazing", 2)]:
        scan = laboratory.scan(cells // share, views // share, kind)
        seconds, peak, volume = _command(scan)
        costs = f"{seconds:.3g} s", f"{seconds / _pair(scan):.0f}", f"{peak:.2f} GB"
        rows.append([name, *costs, _error(scan, volume)])
    scan = laboratory.scan(cells, views)
    fan = {"fan": lambda: tomography.reconstruct(scan.counts[:, cells // 2], **scan.keywords)}
    rows.append(["one row", f"{interleaved(fan, arguments.rounds)['fan']:.2g} s", "", "", ""])
    integrals = -np.log(scan.counts / scan.keywords["flats"])
    for name, steps in projector_peers.CONE_SOLVERS.items():
        peer = projector_peers.rtk_solver(integrals, scan.keywords["angles"], 5.0 * cells, steps)
        seconds, volume = timed(peer)
        rows.append([name, f"{seconds:.3g} s", "", "", _error(scan, volume)])
    print_table(["", "time", "in pairs of products", "memory", "error"], rows)
