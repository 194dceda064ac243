"""Notes on a question's own doubts about its answer."""
