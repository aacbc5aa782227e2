"""Nonlinear models, by a linear solve for each step."""

from .gauss_newton import GaussNewton
from .model import Nonlinear

__all__ = ["GaussNewton", "Nonlinear"]
