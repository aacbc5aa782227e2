"""The entry point."""

import hashlib
import math
import pickle
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .. import _checks as checks
from .._call import read_lambda
from .._files.mapped import files_under
from .._files.provenance import record
from .._files.volumes import Label, VolumeFile, check_volume_destination
from .._objective import Fidelity, Penalty, Poisson, read_bounds
from .._options import Discrepancy
from .._result import StopReason
from .._runtime.interrupts import carrying, delivered
from .._runtime.join import join
from .._runtime.memory import allowance
from .._types import Array
from ._geometry import Geometry
from ._job import Job
from ._layout import Budget
from ._readings import Readings
from ._scan import Request, Scan

_RECORDS = 2  # The form of the records in OUTPUT.partial. Those of another are not resumed.


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The outcome of `reconstruct`. NumPy takes it for its `volume`.

    - `volume`: float32 (slice, row, column): the attenuation over the width of one cell before
      binning, as wide as it is at the axis. With an `output`, it is that file, mapped for reading.
    - `centre`, `angles`: the axis's cell before binning, or the pair that was given; and the angles
      in the sense that fits.
    - `tilt`: the lean of the axis that was corrected, in degrees.
    - `lam`: the λ of the whole volume.
    - `stop_reason`, `iterations`: those of the slab that did worst.
    - `objective`: its value, if the volume was solved in one piece.
    - `dropped`: the number of readings, after binning, that got the weight zero.
    - `error`, `proven`: the largest `Result.error` of any slab; it is proven only for a single one.
    - `notes`: what was decided, in sentences.
    """

    volume: Array = field(repr=False)
    centre: Any
    lam: float
    stop_reason: StopReason
    iterations: int
    objective: float | None
    dropped: int
    angles: Array = field(repr=False)
    notes: tuple[str, ...]
    error: float = math.inf
    proven: bool = False
    tilt: float = 0.0

    @property
    def converged(self) -> bool:
        """Whether every slab did."""
        return self.stop_reason is StopReason.CONVERGED

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.volume, dtype, copy=copy)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(options["fidelity"], Poisson) and np.any(options["fidelity"].background):
        raise ValueError("a scan's background is its dark field: leave out --background")
    if options["bounds"] is not None and any(np.ndim(side) for side in options["bounds"]):
        raise ValueError("each side of bounds must be a number or None")
    read_bounds(options["bounds"], 1)
    return options | {"lam": read_lambda(options["lam"])}


def _key(*parts: Any) -> str:
    return hashlib.sha256(pickle.dumps((__version__, _RECORDS, *map(repr, parts)))).hexdigest()


@carrying(Reconstruction)
def reconstruct(
    projections: Any,
    angles: Any,
    *,
    flats: Any = None,
    darks: Any = None,
    values: str | None = None,
    centre: Any = None,
    tilt: float | None = None,
    shifts: Any = None,
    sense: str | None = None,
    size: int | None = None,
    bin: int = 1,
    slices: slice | int | None = None,
    rings: bool | None = None,
    source_distance: float | None = None,
    detector_distance: float | None = None,
    cell: float | None = None,
    lam: float | str | Discrepancy | None = None,
    penalty: Penalty | None = None,
    fidelity: Fidelity | None = None,
    bounds: Any = None,
    tol: float = 1e-5,
    maxiter: int | None = None,
    rng: Any = 0,
    memory: float | None = None,
    output: str | PathLike[str] | None = None,
    comm: Any = None,
    progress: bool = False,
    report: Callable[[str], Any] | None = None,
) -> Reconstruction:
    """Reconstruct a scan, as `sgks ct` does. Messages name each keyword as that command's flag.

    - `projections`: (view, row, cell), or one sinogram as (view, cell). An array, or anything that
      has `shape` and `dtype` and is read when it is sliced, such as an h5py dataset.
    - `angles`: in degrees, one for each view.
    - `flats`, `darks`: frames, one frame or a number. Without flats, the air beside the sample
      serves.
    - `values`: "counts", "transmission" or "integrals". It is needed where they leave a doubt.
    - `centre`: the axis's cell, counted from 0 before binning. By default it is found. For a cone
      it may be the row and the cell that the source faces.
    - `tilt`: the degrees by which the axis leans, towards higher cells in later rows. By default it
      is found. `centre` is then that of the middle row, or of the source's.
    - `shifts`: by how many cells, or rows and cells, the sample appears moved in each view.
    - `sense`: of the rotation: "given" or "negated". By default a cone's is found.
    - `size`: pixels across; by default enough for the field of view.
    - `bin`, `slices`: average this many cells and rows; and use only these rows.
    - `rings`: give almost no weight to stripes, which every view shares. By default that is done if
      the residual shows any.
    - `source_distance`, `detector_distance`, `cell`: for a cone or a fan: from the source to the
      axis and to the detector, and the width of a cell, all in one unit.
    - `lam`, `penalty`, `fidelity`, `bounds`, `tol`, `maxiter`, `rng`, `progress`: as in `solve`,
      with a 3-D gradient as L. `Poisson()` weighs each ray by its transmission, and keeps x ≥ 0.
    - `memory`: the bytes that the call may take; by default what is free.
    - `output`: a .tif, .npy, .h5 or .fits file that receives each slab as it is done. If the call
      is cut short, the same call goes on from there.
    - `comm`: an mpi4py communicator, whose ranks share out the slabs. It needs an `output`.
    - `report`: called with each of the notes, as soon as it is known.

    Examples:
        >>> from sgks_fast import ParallelBeam, problems
        >>> angles, head = np.arange(0, 180, 3.0), np.pad(problems.shepp_logan(40), 4)
        >>> sinogram = (ParallelBeam(48, angles, centre=24.5) @ head.ravel()).reshape(60, 48)
        >>> result = reconstruct(sinogram, angles, values="integrals", lam=0.1)
        >>> result.converged, result.volume.shape, round(result.centre, 1)
        (True, (1, 48, 48), 24.5)
    """
    notes, path = list[str](), None if output is None else Path(output)

    def tell(*sentences: str) -> None:
        notes.extend(sentences)
        for sentence in sentences if report and not team.rank else ():
            report(sentence)  # type: ignore[misc]

    def budget(geometry: Geometry, rows: range) -> Budget:
        return Budget(geometry, options, room, rows, bin, path is None, size is not None)

    def label(lam: float) -> Label:
        given = vars(request) | options | {"values": values}
        call = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
        rows = f"{scan.asked.start}:{scan.asked[-1] + 1}:{scan.asked.step}"
        facts = {"lam": lam, "centre": found.centre, "tilt": found.tilt, "rows": rows}
        return Label(record(__version__, f"tomography.reconstruct({call})", **facts), *scan.voxel)

    with join(comm) as team, ExitStack() as stack:
        terms = {"lam": lam, "penalty": penalty, "fidelity": fidelity, "bounds": bounds}
        options = _checked(terms | {"tol": tol, "maxiter": maxiter, "rng": rng})
        cone = source_distance, detector_distance, cell
        request = Request(centre, size, bin, slices, rings, *cone, tilt, sense)
        cap = math.inf if memory is None else checks.real(memory, "memory", positive=True)
        room = min(*team.gather(cap), team.free_memory)
        stack.callback(allowance.reset, allowance.set(room))
        if path:
            check_volume_destination(path, files_under(projections, flats, darks, angles, shifts))
        elif team.size > 1:
            raise ValueError("under MPI, the volume needs an output file")

        readings = Readings(projections, flats, darks, values)
        scan = Scan(readings, angles, request, shifts, budget)
        shape, name = (readings.views, readings.rows, readings.cells), path and path.name
        moves = None if (moved := readings.alignment.shifts) is None else moved.tolist()
        data = scan.survey.digest, shape, np.ravel(angles).tolist(), values, moves
        key = _key(*data, request, options, name)
        if len(set(team.gather(key))) > 1:
            raise ValueError("the ranks have different scans or options: give all the same")
        tell(*scan.survey.notes())
        model, found, sentences = scan.model(team)
        tell(*sentences)

        job = Job(scan, model, options | {"progress": progress}, team, tell, label)
        file = VolumeFile(path, job.shape) if path else None
        if file and not team.rank:
            stack.callback(file.release)
            file.claim()
        chosen, volume = job.run(file, key), job.volume
        if file:
            volume = file.mapped(team.gather(None if team.rank else file.finish())[0])

    worst = max(job.records, key=lambda r: (r["stop_reason"] != "CONVERGED", r["iterations"]))
    outcome = Reconstruction(
        volume,
        found.centre,
        chosen,
        StopReason[worst["stop_reason"]],
        worst["iterations"],
        worst["objective"] if len(job.records) == 1 else None,
        sum(each["dropped"] for each in job.records),
        found.angles,
        tuple(notes),
        max(each["error"] for each in job.records),
        len(job.records) == 1 and worst["proven"],
        found.tilt,
    )
    return delivered(outcome, outcome.stop_reason is StopReason.INTERRUPTED)
