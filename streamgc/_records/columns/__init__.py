"""What a sample gives away about each column. `choosing.py` decides from that."""
