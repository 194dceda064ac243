"""Notes on a study folder and the versions of its code."""
