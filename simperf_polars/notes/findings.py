"""Notes on what `diagnose` finds."""
