"""Rotation from the gradients of closely spaced three-component sensors."""
