"""The last rows of a stream, and the sums that make a step on them cheap."""
