"""Where centers are born and where they end, which gradient steps alone cannot decide."""
