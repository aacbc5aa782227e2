"""From a measured image to a sharper one."""

from ._deblur import Deblurred, deblur

__all__ = ["Deblurred", "deblur"]
