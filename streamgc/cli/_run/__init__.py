"""The work of `streamgc run`."""
