"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹, each with its price. `_plan` decides when to pay it."""

from .inverse import IDENTITY, Inverse
from .model import Model, Rung

__all__ = ["IDENTITY", "Inverse", "Model", "Rung"]
