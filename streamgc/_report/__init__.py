"""What sets clusters apart, and how to draw them."""
