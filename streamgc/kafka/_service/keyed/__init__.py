"""What a daemon needs for a model for each key: to store, and report, only those that change."""
