"""Chooses λ once, and then solves and stores slab after slab."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._files.volumes import Label, VolumeFile
from .._objective import Lp
from .._options import Discrepancy
from .._result import Result, StopReason
from .._runtime.progress import Bar
from .._runtime.team import Team
from .._types import Array
from .._warn import warn
from ._doubts import Fault
from ._layout import overlap, slabs
from ._pilot import ROWS, from_fans
from ._scan import Scan
from ._slab import Model, Solved

_ROUGH = 1e-3  # The tol of a run that chooses λ, and whose x is not kept.
_NO_DISCREPANCY = (
    "The noise that was given leaves out the misfit from beyond the field of view, so lam is "
    "chosen by the automatic rule."
)
_OTHER_RUN = (
    "The output's .partial folder keeps the finished slabs of a run with other data or flags. "
    "Repeat that run to finish it, or delete the folder."
)
Record = dict[str, Any]  # Of a finished slab, in a form that JSON holds.


def _digest(data: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(data).data).hexdigest()


class Job:
    """Fills the `file`, or an array. All ranks call `run`; only the first has a `file` claimed."""

    def __init__(
        self,
        scan: Scan,
        model: Model,
        options: dict[str, Any],
        team: Team,
        tell: Callable[[str], Any],
        label: Callable[[float], Label],
    ) -> None:
        self._label = label
        self._scan, self._model, self._options, self._team = scan, model, options, team
        if isinstance(options["lam"], Discrepancy) and model.geometry.radius:
            tell(_NO_DISCREPANCY)
            self._options = options | {"lam": "auto"}
        elif isinstance(options["lam"], Discrepancy):  # It describes the measured cells alone.
            self._model = replace(
                model, geometry=replace(model.geometry, pads=(0, 0), capped=False)
            )
        self._tell, self._said = tell, set[str]()
        self.shape = scan.count, model.geometry.size, model.geometry.size
        self.records, self.volume = list[Record](), np.empty(0, np.float32)
        self._file: VolumeFile | None = None
        self._whole: tuple[Solved, Array] | None = None

    @property
    def _open_terms(self) -> list[str]:
        """Those whose eps would otherwise differ from slab to slab."""
        terms = ((name, self._options[name]) for name in ("penalty", "fidelity"))
        return [name for name, term in terms if isinstance(term, Lp) and term.eps is None]

    def _pilot_slices(self) -> range:
        """The whole volume, if that is few slices or what a discrepancy describes."""
        scan, lam = self._scan, self._options["lam"]
        most = scan.budget.most(rule=not isinstance(lam, float))
        if scan.is_cone or (isinstance(lam, Discrepancy) and most >= scan.count):
            return range(scan.count)
        height = min(ROWS, most)
        first = scan.survey.typical_row * scan.count // len(scan.budget.rows) - height // 2
        return range(scan.count)[max(min(first, scan.count - height), 0) :][:height]

    def _check(self, result: Result, where: str) -> None:
        """Of a run that was only to choose λ."""
        if result.stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        if result.stop_reason in (StopReason.NO_OPTIMUM, StopReason.DISCREPANCY_UNREACHABLE):
            raise ValueError(f"lam cannot be chosen. {result.stop_reason.message}")
        if not isinstance(self._options["lam"], float):
            self._tell(f"lam = {result.lam:.6g}, chosen on {where}.")

    def _decide(self) -> Record:
        """λ and each eps. If that took a solve of the whole volume, it is kept as `_whole`."""
        options, slices, count = self._options, self._pilot_slices(), self._scan.count
        lam = options["lam"]
        whole = len(slices) == count and (self._scan.is_cone or isinstance(lam, Discrepancy))
        if isinstance(lam, float) and not self._open_terms and not whole:
            return {"lam": lam, "eps": {}, "cured": [], "read": [0, 0], "digest": None}
        data = self._scan.data(slices)
        if isinstance(lam, Discrepancy) and not whole:
            level = lam.noise_level or 0.0
            clean = (self._model.mean_square * data.size / (1 + level**2)) ** 0.5
            norm = (
                lam.noise_norm * (len(slices) / count) ** 0.5 if lam.noise_norm else level * clean
            )
            options = options | {"lam": Discrepancy(norm, lam.safety)}
        elif isinstance(lam, float) and not whole:
            options = options | {"maxiter": 0, "progress": False}
        elif not whole:
            options = options | {"tol": max(options["tol"], _ROUGH)}
        if self._scan.is_cone and isinstance(lam, str):
            rough = options | {"tol": max(options["tol"], _ROUGH)}
            if pilot := from_fans(self._model, data, rough):
                self._check(replace(pilot[0].result, lam=pilot[1]), "the rows beside the source's")
                options = options | {"lam": pilot[1], "known": pilot[0].cured}
        solved = self._model.solve(data, **options)
        result = solved.result
        if whole:
            self._whole = solved, data
        else:
            self._check(result, self._scan.named(slices))
        eps = {name: getattr(result, name).eps for name in self._open_terms}
        read = [slices.start, slices.stop]
        found = {"lam": result.lam, "eps": eps, "cured": [fault.name for fault in solved.cured]}
        return found | {"read": read, "digest": _digest(data)}

    def _report(self) -> None:
        """What the slabs so far have found: once for each kind, and as early as can be."""
        for record in self.records:
            for say, sentences in (self._tell, record["cured"]), (warn, record["doubts"]):
                for sentence in sentences if say is not warn or not self._team.rank else ():
                    if (kind := "".join(filter(str.isalpha, sentence))) not in self._said:
                        self._said.add(kind)
                        say(sentence)

    def _resumed(self, key: str) -> Record | None:
        """What an earlier run decided, if all that it read is still the same."""
        for decided, records in self._file.earlier(key) if self._file else ():
            read = (each for each in (decided, *records) if each["digest"])
            if all(_digest(self._scan.data(range(*r["read"]))) == r["digest"] for r in read):
                self.records, count = records, self._scan.count
                self._tell(f"{len(self._done)} of {count} slices are done; going on from there.")
                return decided
        return None

    @property
    def _done(self) -> set[int]:
        return {k for record in self.records for k in range(*record["slices"])}

    def _store(self, own: range, read: range, solved: Solved, data: Array) -> Record:
        inner, result = slice(own.start - read.start, own.stop - read.start), solved.result
        record = {
            "slices": [own.start, own.stop],
            "read": [read.start, read.stop],
            "digest": _digest(data),
            "dropped": int(np.isnan(data if self._scan.is_cone else data[inner]).sum()),
            "stop_reason": result.stop_reason.name,
            "iterations": result.iterations,
            "objective": result.objective,
            "error": result.error,
            "proven": result.proven,
            "doubts": solved.doubts,
            "cured": [fault.value for fault in solved.cured],
        }
        slices = self._scan.wanted(solved.slices)[inner]
        if self._file:
            self._file.write(own.start, slices, record)
        else:
            self.volume[own.start : own.stop] = slices
        return record

    def _start(self, key: str) -> Record:
        if decided := self._resumed(key):
            return decided
        if self._file:
            self._file.begin_anew()
            if self._file.unfinished():
                self._tell(_OTHER_RUN)
        decided = self._decide()
        if self._file:
            self._file.start(key, decided, self._label(decided["lam"]))
        else:
            self.volume = np.empty(self.shape, np.float32)
        if self._whole:
            everything, whole, self._whole = range(self._scan.count), self._whole, None
            self.records.append(self._store(everything, everything, *whole))
        return decided

    def _solve(self, own: range, margin: int, options: dict[str, Any]) -> Record:
        read = range(max(own.start - margin, 0), min(own.stop + margin, self._scan.count))
        solved = self._model.solve(data := self._scan.data(read), **options)
        if solved.result.stop_reason is StopReason.INTERRUPTED and len(own) < self._scan.count:
            raise KeyboardInterrupt
        return self._store(own, read, solved, data)

    def run(self, file: VolumeFile | None, key: str) -> float:
        """Returns λ. `key` stands for the input and the options."""
        self._file, team, count, model = file, self._team, self._scan.count, self._model
        begun = None if team.rank else (self._start(key), self.records, file and file.folder)
        decided, self.records, folder = team.gather(begun)[0]
        if file:
            file.folder = folder
        options = self._options | {"lam": decided["lam"]}
        options |= {name: replace(options[name], eps=eps) for name, eps in decided["eps"].items()}
        options["known"] = [Fault[name] for name in decided["cured"]]
        lam, quadratic = decided["lam"] / model.side**2, options["penalty"] is None
        margin = overlap(model.geometry, lam, quadratic, model.step)
        height, margin = self._scan.budget.height(margin, team.size)
        left = slabs(count, max(height, 1), self._done)
        bar = None
        if left and height < count:
            self._tell(f"Solving {len(left)} slabs, each with {margin} more slices on either side.")
            bar = Bar() if options["progress"] and not team.rank else None
            options["progress"] = False
        for first in range(0, len(left), team.size):
            if bar:
                bar.show(len(self._done) / count, f"{len(self._done)} of {count} slices")
            mine = left[first : first + team.size][team.rank : team.rank + 1]
            records = team.gather([self._solve(own, margin, options) for own in mine])
            self.records += [record for some in records for record in some]
            self._report()
        if bar:
            bar.show(1.0, f"{count} of {count} slices")
            bar.close(True)
        self._report()
        return float(decided["lam"])
