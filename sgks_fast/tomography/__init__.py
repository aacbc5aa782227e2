"""From a measured scan to a volume."""

from ._reconstruct import Reconstruction, reconstruct

__all__ = ["Reconstruction", "reconstruct"]
