"""Turn raw text into vectors. Needs the `text` extra, but only once a model is loaded."""
