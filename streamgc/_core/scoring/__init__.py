"""The outlier score: what a model takes for normal, and how far a row is from that."""
