"""The live page of `streamgc kafka --dashboard`."""
