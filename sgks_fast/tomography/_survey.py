"""What a sample of a scan's rows says of all of it."""

import hashlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ._air import Air, contrast
from ._axis import find_axis
from ._cells import filled
from ._cone import cone_axis, with_sense
from ._geometry import Geometry, fitted
from ._mirror import opposites_differ
from ._readings import Readings, binned

SAMPLE = 16  # Rows.
_OCCUPIED = 0.2  # A row with this share of the greatest contrast holds the object.
_EMPTY = 0.05  # And one with less than this does not.
# No line integral is this large, and the open beam of a transmission is within this factor of 1.
_MANY, _UNITY = 50.0, 1.25
_DARK = 0.2  # Behind flats, air never gets less than this share of what the sample lets through.
_SLACK, _NEAR = 2.0, 400  # Two axes agree within this many cells, or this fraction of them all.
_NO_AXIS = "the rotation axis cannot be found from this scan: check the angles, or give --centre"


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


class Survey:
    """Of the chosen rows, with `side` cells to a bin."""

    def __init__(self, readings: Readings, rows: range, side: int) -> None:
        self._readings, self._side = readings, side
        step = max(-(-(len(rows) - 1) // (SAMPLE - 1)), 1)
        self._places = np.arange(len(rows))[(len(rows) - 1) % step // 2 :: step]
        corrected = readings.corrected(rows[self._places[0] :: step])
        self.digest = hashlib.sha256(corrected.data).hexdigest()
        if readings.values is None:
            _check_values(corrected, readings.has_flats)
        sample = binned(readings.integrals(corrected), 1, side)
        if not (usable := np.isfinite(sample).any((1, 2))).any():
            raise ValueError("the scan has no reading above its dark field")
        self._places, sample = self._places[usable], filled(sample[usable])
        self.air = Air(sample, readings.calibrated)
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
        self._sample = self.air.take_off(sample)
        self._shadow, self._contrast = self.air.shadow(sample), contrast(sample)
        self._whole = bool(self._shadow.any() and not self._shadow[[0, -1]].any())
        self.mean_square = float(np.mean(np.square(sample), dtype=float))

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
        return replace(fitted(angles, self._shadow, centre, size, source), long=long)

    @property
    def _occupied(self) -> Array:
        return np.asarray(self._sample[self._contrast >= _OCCUPIED * self._contrast.max()])

    def _axis(self, angles: Array, source: float | None) -> float | None:
        if source is None:
            return find_axis(self._occupied, angles, self._whole)
        return cone_axis(self._sample, angles, source, self._whole)

    def axis(self, angles: Array) -> float:
        """Of a parallel beam."""
        if (centre := self._axis(angles, None)) is None:
            raise ValueError(_NO_AXIS)
        return centre

    def other_axis(self, geometry: Geometry) -> float | None:
        """Where opposite views put the axis, if that is clearly not the geometry's."""
        found = self._axis(geometry.angles, geometry.source)
        slack = max(_SLACK, geometry.cells / _NEAR)
        return found if found is not None and abs(found - geometry.centre) > slack else None

    def opposites_differ(self, geometry: Geometry) -> bool:
        """In a parallel beam."""
        parallel = geometry.source is None
        return parallel and opposites_differ(self._occupied, geometry.angles, geometry.centre)

    def cone(
        self, data: Array, angles: Array, centre: float | None, make: Callable[..., Geometry]
    ) -> tuple[Geometry, str]:
        """The geometry that `make(angles, centre)` gives, in the sense that fits all the `data`."""
        centres = dict.fromkeys((1, -1), centre)
        if centre is None:
            source, whole = make(angles, 0.0).source or 0.0, self._whole
            mean = filled(binned(data, len(data), 1))
            centres = {sense: cone_axis(mean, sense * angles, source, whole) for sense in centres}
        if not (found := [each for each in centres.values() if each is not None]):
            raise ValueError(_NO_AXIS)
        return with_sense(data, lambda sense: make(sense * angles, found[0 if sense > 0 else -1]))
