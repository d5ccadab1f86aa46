"""Compilation, vector lanes, and the kernels that find the nearest center."""
