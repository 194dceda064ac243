"""Notes on what the engine saw in the rows."""
