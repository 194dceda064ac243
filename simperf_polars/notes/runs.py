"""Notes on a study as it runs."""
