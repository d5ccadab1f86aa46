"""How a message's bytes become a row, and a labelled record becomes bytes."""
