"""The path from a file's row or a message to a labelled record. Internal to streamgc."""
