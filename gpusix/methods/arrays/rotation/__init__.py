"""Rotation from the gradients of closely spaced three-component sensors."""

from gpusix.methods.arrays.rotation.derive import derive_rotation

__all__ = ["derive_rotation"]
