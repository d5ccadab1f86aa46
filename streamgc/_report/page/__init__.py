"""The page that shows a model: in a report, in a notebook, and live on the daemon."""
