"""The parts of `streamgc kafka`."""
