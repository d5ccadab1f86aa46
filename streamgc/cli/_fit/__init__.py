"""The work of `streamgc fit`."""
