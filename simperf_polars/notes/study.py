"""Notes on how the arguments fit the table."""
