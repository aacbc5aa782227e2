"""Races for the projectors that store no matrix."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from sgks_fast import ConeBeam, Gradient, ParallelBeam, problems, solve
from tests.support import shapes

from . import peers, projector_peers
from .limits import peak_memory
from .tikhonov import tooth_problem
from .timing import Watch, interleaved, note, print_table, timed

NEAR = 3e-3  # The relative error of x at which a solver has arrived.


def _error(x, truth):
    """Without BLAS, whose threads would spin beside the solver's."""
    difference, truth = np.ravel(x) - np.ravel(truth), np.ravel(truth)
    return np.sqrt(np.einsum("i,i", difference, difference) / np.einsum("i,i", truth, truth))


def _half_turn(views):
    return np.linspace(0, 180, views, endpoint=False)


def _pair(A, x):
    return lambda: A.rmatvec(A.matvec(x.ravel()))


def _mismatch(A):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[0])
    return abs((A @ x) @ y - x @ A.rmatvec(y)) / np.linalg.norm(A @ x) / np.linalg.norm(y)


def accuracy(arguments):
    """Both projectors against exact line integrals, and their dot tests."""
    rng, rows = np.random.default_rng(0), []
    for size, cells, spacing in ((101, 131, 1.0), (255, 201, 1.37), (499, 777, 0.7)):
        angles, discs = rng.uniform(-400, 400, 53), shapes.some_discs(size)
        geometry = {"spacing": spacing, "centre": 0.45 * cells + rng.uniform(-2, 2, 53)}
        A = ParallelBeam(size, angles, cells, **geometry)
        exact = shapes.disc_sinogram(discs, angles, cells, **geometry)
        error = _error(A @ shapes.disc_image(discs, size).ravel(), exact)
        rows.append([f"discs, {size}², spacing {spacing}", f"{error:.2%}", f"{_mismatch(A):.0e}"])
    shape, middle, angles = (57, 64, 71), np.array([9.3, -6.1, 7.7]), rng.uniform(0, 360, 23)
    for spacing in (0.7, 2.0, 3.0):
        cells = round(150 / spacing), round(170 / spacing)
        A = ConeBeam(
            shape, angles, cells, source_distance=130, detector_distance=260, spacing=spacing
        )
        exact = shapes.ball_views(middle, 17, angles, cells, 130, 260, spacing)
        error = _error(A @ shapes.ball_volume(middle, 17, shape).ravel(), exact)
        rows.append(
            [f"ball, cells {spacing / 2} voxels wide", f"{error:.2%}", f"{_mismatch(A):.0e}"]
        )
    print_table(["", "error", "dot test"], rows)


def projectors(arguments):
    """A and Aᵀ through `matvec` and `rmatvec`, against finufft, ASTRA and RTK where installed."""
    size, angles = round(1024 * arguments.scale), _half_turn(round(750 * arguments.scale))
    image = shapes.disc_image(shapes.some_discs(size), size)
    flat = {name: make(image, angles) for name, make in projector_peers.PARALLEL.items()}
    races = {f"{size}² × {angles.size}": {"ours": _pair(ParallelBeam(size, angles), image)} | flat}
    n, angles = round(192 * arguments.scale), 2 * _half_turn(round(90 * arguments.scale))
    volume = np.random.default_rng(0).random((n, n, n))
    A = ConeBeam(volume.shape, angles, (n, n), source_distance=3 * n, detector_distance=3 * n)
    cone = {name: make(volume, angles, 3.0 * n) for name, make in projector_peers.CONE.items()}
    races[f"{n}³ × {angles.size}"] = {"ours": _pair(A, volume)} | cone
    rows = []
    for label, race in races.items():
        times = interleaved(race, arguments.rounds, pause=0.15)
        rows += [
            [label, name, f"{t:.3g} s", f"{t / times['ours']:.1f}×"] for name, t in times.items()
        ]
    print_table(["", "", "A and Aᵀ", "over ours"], rows)


def _tooth(arguments):
    import h5py

    p = tooth_problem(arguments.tooth)
    with h5py.File(arguments.tooth) as scan:
        angles = scan["exchange/theta"][()]

    def ours():
        return solve(ParallelBeam(400, angles, 640, centre=296.2), p.b, p.L, p.lam)

    result = ours()
    assert result.converged
    label = f"tooth: 41 steps, and converged after {result.iterations} at {result.objective:.4f}"
    return label, partial(peers.lsqr, peers.setting(p, 41), 41), ours


def _discs(arguments):
    """Each solver runs until it is near the minimiser for its own A."""
    size, angles = round(500 * arguments.scale), _half_turn(round(120 * arguments.scale))
    clean, lam = shapes.disc_sinogram(shapes.some_discs(size), angles, size), 35.9
    noise = np.random.default_rng(0).standard_normal(clean.size)
    b, L = clean.ravel() + noise * 0.01 * np.sqrt(np.mean(clean**2)), Gradient((size, size))
    matrix = problems.parallel_beam(size, angles)
    setting = peers.setting(problems.Problem(matrix, b, L, lam, np.ones(size**2), (), (), 0.0), 200)
    (operator, data), least = setting.stacked(), solve(matrix, b, L, lam, tol=1e-7).x
    steps = (
        Watch(partial(_error, truth=least), NEAR)
        .run(
            lambda watch: peers.sla.lsqr(
                peers.spying(operator, "lsqr", watch), data, atol=0, btol=0
            )
        )
        .count
        - 1
    )

    def ours(**options):
        return solve(ParallelBeam(size, angles), b, L, lam, **options)

    least = ours(tol=1e-7).x
    count = ours(tol=0, callback=lambda state: _error(state.x, least) <= NEAR).iterations
    label = f"discs, {size}² × {angles.size}, x to {NEAR:.1%}: {steps} steps, and {count}"
    return label, partial(peers.lsqr, setting, steps), partial(ours, tol=0, maxiter=count)


def solves(arguments):
    """`solve` on a `ParallelBeam`, which is made in each run, against LSQR on a ready matrix."""
    rows = []
    for race in (_tooth, _discs) if Path(arguments.tooth).exists() else (_discs,):
        label, theirs, ours = race(arguments)
        times = interleaved({0: theirs, 1: ours}, arguments.rounds, warm=False, pause=0.15)
        rows.append(
            [label, f"{times[0]:.3g} s", f"{times[1]:.3g} s", f"{times[0] / times[1]:.0f}×"]
        )
        note(*rows[-1])
    print_table(["", "LSQR on the matrix", "`ParallelBeam`", "ratio"], rows)


def growth(arguments):
    """Ten times the pixels and the rays: the time of A and Aᵀ, and all that they allocate."""
    sizes = [round(size * arguments.scale) for size in (648, 2048)]

    def pair(size):
        return _pair(ParallelBeam(size, _half_turn(size * 3 // 4)), np.ones(size**2))

    times = list(interleaved({size: pair(size) for size in sizes}, 5 * arguments.rounds).values())
    memory = [peak_memory(lambda size=size: pair(size)()) for size in sizes]
    rows = [
        [f"{n}²", f"{t:.3g} s", f"{m / 1e6:.0f} MB"]
        for n, t, m in zip(sizes, times, memory, strict=True)
    ]
    rows.append(["ratio", f"{times[1] / times[0]:.1f}×", f"{memory[1] / memory[0]:.1f}×"])
    print_table(["", "A and Aᵀ", "memory"], rows)


def _child(*arguments):
    """Runs Python. Returns its seconds, and the most bytes that it, or this process, has held."""
    child = subprocess.Popen([sys.executable, *map(str, arguments)])
    seconds, (_, status, usage) = timed(partial(os.wait4, child.pid, 0), 0)
    assert status == 0
    return seconds, 1024 * usage.ru_maxrss


def write_scan(path, size, views, photons=1e4):
    """One slice of discs that absorb up to 85%, with counting noise. Returns the truth."""
    import h5py

    discs, angles = shapes.some_discs(size) * [1, 1, 1, 2 / size], _half_turn(views)
    integrals = shapes.disc_sinogram(discs, angles, size, centre=0.505 * size + 0.3)
    with h5py.File(path, "w") as scan:
        counts = np.random.default_rng(0).poisson(photons * np.exp(-integrals))
        scan["exchange/data"], scan["exchange/theta"] = counts[:, None].astype("u2"), angles
        scan["exchange/data_white"] = np.full((1, 1, size), photons, "f4")
    return shapes.disc_image(discs, size), 0.505 * size + 0.3, np.log(photons / counts), angles


def full_slice(arguments):
    """`sgks ct` with no flags on a noisy slice of 2048 cells and 1500 views, beside ASTRA's FBP."""
    import scipy.ndimage
    import tifffile

    size, views = round(2048 * arguments.scale), round(1500 * arguments.scale)
    with tempfile.TemporaryDirectory() as folder:
        scan, output = Path(folder, "scan.h5"), Path(folder, "slice.tif")
        truth, centre, sinogram, angles = write_scan(scan, size, views)
        note(f"The true axis is at cell {centre:.2f}.")
        seconds, memory = _child("-m", "sgks_fast", "ct", scan, "-o", output, "--quiet")
        runs = {f"`sgks ct`, in {memory / 1e9:.2f} GB": (seconds, tifffile.imread(output))}
    if "ASTRA" in projector_peers.PARALLEL:
        centred = scipy.ndimage.shift(sinogram, (0, (size - 1) / 2 - centre), mode="nearest")
        runs["ASTRA's FBP, given the axis"] = timed(
            partial(projector_peers.astra_fbp, centred, angles)
        )
    seen = shapes.disc_image([[0, 0, size - 1 - centre, 1]], size) == 1
    rows = [
        [name, f"{seconds:.3g} s", f"{_error(x.reshape(size, size)[seen], truth[seen]):.3f}"]
        for name, (seconds, x) in runs.items()
    ]
    print_table(["", "time", "RRE in the field of view"], rows)
