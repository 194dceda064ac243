"""Running a study: seeds, scheduling and the store. Knows nothing of the analysis."""
