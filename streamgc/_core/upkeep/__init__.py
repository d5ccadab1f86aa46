"""What is done to an engine between steps, when its schedule says so."""
