"""What a sample of a scan's rows says of all of it."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._air import Air, contrast
from ._axis import find_axis
from ._cells import filled
from ._cone import cone_axis, with_sense
from ._geometry import Geometry, fitted
from ._mirror import opposites_differ
from ._outline import reach
from ._readings import Readings, binned

SAMPLE = 16  # Rows.
_OCCUPIED = 0.2  # A row with this share of the greatest contrast holds the object.
_EMPTY = 0.05  # And one with less than this does not.
# No line integral is this large, and the open beam of a transmission is within this factor of 1.
_MANY, _UNITY = 50.0, 1.25
_DARK = 0.2  # Behind flats, air never gets less than this share of what the sample lets through.
_SLACK, _NEAR = 2.0, 400  # Two axes agree within this many cells, or this fraction of them all.
NO_AXIS = "the rotation axis cannot be found from this scan: check the angles, or give --centre"


def _check_values(corrected: Array, has_flats: bool) -> None:
    """Refuse readings that may not be intensities: those are brightest beside the sample."""
    profile = np.ma.masked_invalid(corrected).mean((0, 1)).compressed()
    if not profile.size:
        return
    end = max(profile.size // 32, 1)
    beside, mean = max(profile[:end].mean(), profile[-end:].mean()), profile.mean()
    plausible = beside > mean and (beside > _MANY or 1 / _UNITY < beside < _UNITY)
    if not (beside >= _DARK * mean or mean <= 0 if has_flats else plausible):
        raise ValueError(
            f"the values are {beside:.3g} at the detector's ends and {mean:.3g} on average, so "
            "they may be counts, transmission or line integrals: say which with --values"
        )


class _Sample(NamedTuple):
    """Some of a range of rows, as line integrals without gaps."""

    places: Array  # Within the range.
    sinograms: Array
    digest: str


def _sample(readings: Readings, rows: range, side: int, checked: bool) -> _Sample:
    step = max(-(-(len(rows) - 1) // (SAMPLE - 1)), 1)
    places = np.arange(len(rows))[(len(rows) - 1) % step // 2 :: step]
    corrected = readings.corrected(some := rows[places[0] :: step])
    digest = hashlib.sha256(corrected.data).hexdigest()
    if checked and readings.values is None:
        _check_values(corrected, readings.has_flats)
    shifted = readings.alignment.shifts is not None
    sample = binned(readings.aligned(some) if shifted else readings.integrals(corrected), 1, side)
    if not (usable := np.isfinite(sample).any((1, 2))).any():
        raise ValueError("the scan has no reading above its dark field")
    return _Sample(places[usable], filled(sample[usable]), digest)


class Survey:
    """With `side` cells to a bin. The air and the axis are the whole scan's, for any `rows`."""

    def __init__(self, readings: Readings, rows: range, side: int) -> None:
        self._readings, self._side, everything = readings, side, range(readings.rows)
        whole = _sample(readings, everything, side, checked=True)
        self.air = Air(sample := whole.sinograms, readings.calibrated)
        if not (readings.calibrated or self.air.found):
            raise ValueError(
                "there is no air beside the sample to show the open beam: give --flats"
            )
        if (
            readings.values == "transmission"
            and not self.air.found
            and sample.mean() < -np.log(_UNITY)
        ):
            raise ValueError("the values are far above 1 for a transmission: check --values")
        self._sample, shadow = self.air.take_off(sample), self.air.shadow(sample)
        self._whole, self._partial = (
            bool(shadow.any() and not shadow[[0, -1]].any()),
            rows != everything,
        )
        self._occupied = sample[(contrasts := contrast(sample)) >= _OCCUPIED * contrasts.max()]
        self.mean_square = float(np.mean(np.square(sample), dtype=float))
        self._places, self._shadow, self._contrast, self.digest = (
            whole.places,
            shadow,
            contrasts,
            whole.digest,
        )
        if self._partial:
            self._places, own, digest = _sample(readings, rows, side, checked=False)
            self._shadow, self._contrast = self.air.shadow(self.air.take_off(own)), contrast(own)
            self.mean_square, self.digest = (
                float(np.mean(np.square(own), dtype=float)),
                self.digest + digest,
            )

    def lean_by(self, tilt: float, rows: Array) -> None:
        """The shadow in those rows, counted from the pivot, moves when the axis is righted."""
        moves = -np.tan(np.radians(tilt)) * rows[[0, -1]] / self._side
        shaded, cells = np.flatnonzero(self._shadow), np.arange(self._shadow.size)
        if shaded.size:  # An end that is clear stays so, since its air goes on beyond it.
            inside = (cells >= shaded[0] + moves.min()) & (cells <= shaded[-1] + moves.max())
            self._shadow[1:-1] |= inside[1:-1]

    def sinograms(self, rows: range, height: int) -> Array:
        """Binned, and with the air taken off."""
        data = self._readings.sinograms(rows, height, self._side)
        return self.air.take_off(data, None if self._readings.calibrated else filled(data))

    @property
    def typical_row(self) -> int:
        """The place, among the chosen rows, of one with the object's usual contrast."""
        occupied = np.flatnonzero(self._contrast >= _OCCUPIED * self._contrast.max())
        order = occupied[np.argsort(self._contrast[occupied], kind="stable")]
        return int(self._places[order[order.size // 2]])

    def notes(self) -> list[str]:
        level = np.exp(-self.air.level)
        if not self._readings.calibrated:
            return [f"Without flats, the open beam is taken from the air at the side: {level:.5g}."]
        said = f"The air's line integrals are about {self.air.level:.2g}, which is taken off."
        return [said] * (not self.air.is_zero)

    def geometry(
        self, angles: Array, centre: float, size: int | None, source: float | None
    ) -> Geometry:
        """For a known axis."""
        long = bool(self._contrast[[0, -1]].max() > _EMPTY * self._contrast.max())
        found = fitted(angles, self._shadow, centre, size, source)
        if (
            source and found.radius
        ):  # Each voxel costs a cone far more than it does a parallel beam.
            beyond = reach(self._sample, found)
            found = fitted(angles, self._shadow, centre, size, source, beyond)
        return replace(found, long=long)

    def axis(self, angles: Array, source: float | None) -> float | None:
        """If the sample tells it."""
        if source is None:
            return find_axis(self._occupied, angles, self._whole)
        return cone_axis(self._sample, angles, source, self._whole)

    def other_axis(self, geometry: Geometry) -> float | None:
        """Where opposite views put the axis, if that is clearly not the geometry's."""
        found = self.axis(geometry.angles, geometry.source)
        slack = max(_SLACK, geometry.cells / _NEAR)
        return found if found is not None and abs(found - geometry.centre) > slack else None

    def opposites_differ(self, geometry: Geometry) -> bool:
        """In a parallel beam."""
        parallel = geometry.source is None
        return parallel and opposites_differ(self._occupied, geometry.angles, geometry.centre)

    def cone(
        self,
        data: Array,
        angles: Array,
        centre: float | None,
        sense: int,
        make: Callable[..., Geometry],
    ) -> tuple[Geometry, str]:
        """The geometry that `make(angles, centre)` gives, in that sense, or the one that fits."""
        centres = dict.fromkeys((sense,) if sense else (1, -1), centre)
        if centre is None:
            source, whole = make(angles, 0.0).source or 0.0, self._whole
            mean = self._sample if self._partial else filled(binned(data, len(data), 1))
            centres = {sense: cone_axis(mean, sense * angles, source, whole) for sense in centres}
        if not (found := [each for each in centres.values() if each is not None]):
            raise ValueError(NO_AXIS)
        if sense:
            return make(
                sense * angles, found[0]
            ), f"The angles are {'as given' if sense > 0 else 'negated'}."
        return with_sense(data, lambda sense: make(sense * angles, found[0 if sense > 0 else -1]))
