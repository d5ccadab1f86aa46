"""A model for each key: how keys are read, which model takes which rows, and how all are stored."""
