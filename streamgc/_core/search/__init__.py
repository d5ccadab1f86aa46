"""Finds clusters in a sample. Each stage returns a value, and none changes a model."""
