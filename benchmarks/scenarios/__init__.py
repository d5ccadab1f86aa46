"""Seeded situations that the engine must handle, each with a score and a bar for it."""
