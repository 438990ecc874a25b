"""Seeds, workers and progress."""
