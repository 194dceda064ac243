"""Altair charts. Their data uses only our own field names, so no name of the user's is read as a path or a formula."""
