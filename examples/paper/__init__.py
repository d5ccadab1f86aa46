"""The parts of `examples.paper_experiments`."""
