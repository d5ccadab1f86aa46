"""How the text of one cell becomes a number or a time."""
