"""Notes on tables, plots and files as they are written."""
