"""A model's state, the checked ways into it, and its stored forms."""
