"""The work of `streamgc run`, most of which `streamgc fit` shares."""
