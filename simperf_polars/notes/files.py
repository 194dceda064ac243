"""Notes on what a reader saw in a source."""
