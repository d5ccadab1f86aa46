"""Measurements of speed, memory and quality. Each is run as `python -m benchmarks.NAME`."""
