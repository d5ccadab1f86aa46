"""The daemon behind `streamgc kafka`. Start reading at `daemon`, which has the loop."""
