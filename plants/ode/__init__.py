"""Integrating a nonlinear model, and compiling it where Numba can take it."""
