"""One channel of an image: which of its pixels are data, its solve, and the doubts about that."""

from typing import Any

import numpy as np

from .._objective import Fidelity, Poisson
from .._types import Array
from ._ceiling import ceiling
from ._filled import filled, with_its_rim
from ._frames import Sharpened, sharpen_clipped
from ._noise import amplification
from ._psf import Kernel
from ._spikes import spikes

_NOISIER = (
    "the faint parts of the result{} vary {:.2g} times as much as the data. If that is noise, "
    "raise --lam"
)
_PHOTONS = (
    "; and if the noise grows with the signal, as that of photons does beside bright stars, give "
    "--fidelity poisson and --gain"
)
_SPIKES = (
    "{:,} pixels{} are sharper than the PSF allows, as hot pixels and cosmic rays are, and are "
    "filled in from their neighbours. --fidelity 2 keeps them."
)


class Channel:
    """Frames are (frame, *grid), with NaN for a gap. `name` places it in a sentence."""

    def __init__(
        self, frames: Array, kernel: Kernel, weights: Array | None, top: float | None, name: str
    ) -> None:
        self._given, self._kernel, self._weights, self._name = frames, kernel, weights, name
        self._filled, self.notes = filled(frames, int(kernel.reach.max())), list[str]()
        self._frames = frames
        if count := np.count_nonzero(self._filled):
            self._frames = np.where(with_its_rim(self._filled), np.nan, frames)
            self.notes.append(
                f"{count:,} pixels{name} at the border are filled with a constant, and "
                "are left as they are."
            )
        top = ceiling(self._frames) if top is None else top
        self._clipped = self._frames >= (np.inf if top is None else top)
        if (self._clipped | np.isnan(self._frames)).all():
            raise ValueError(f"every pixel{name} is at the --saturation of {top:g}, or above it")
        if count := np.count_nonzero(self._clipped):
            self.notes.append(
                f"{count:,} pixels{name} are saturated at {top:g}, and count only as at least that."
            )

    def drop_spikes(self) -> None:
        """They would spread into blobs, and raise λ."""
        kept = (
            self._frames
            if self._weights is None
            else np.where(self._weights > 0, self._frames, np.nan)
        )
        if count := np.count_nonzero(found := spikes(kept, self._kernel.psf)):
            self._frames, self._clipped = (
                np.where(found, np.nan, self._frames),
                self._clipped & ~found,
            )
            self.notes.append(_SPIKES.format(count, self._name))

    def sharpened(self, boundary: str | None, gain: float, options: dict[str, Any]) -> Sharpened:
        data = self._frames * gain, self._clipped
        found = sharpen_clipped(*data, self._kernel, boundary, self._weights, **options)
        return found._replace(frames=np.where(self._filled, self._given, found.frames / gain))

    def doubts(self, sharp: Array, fidelity: Fidelity | None) -> list[str]:
        """With only such advice as would work on this image."""
        frames, found = np.where(self._clipped, np.nan, self._frames), []
        if factor := amplification(frames, sharp):
            counts = not isinstance(fidelity, Poisson) and np.nanmin(frames) >= 0
            found.append(_NOISIER.format(self._name, factor) + _PHOTONS * bool(counts))
        return found
