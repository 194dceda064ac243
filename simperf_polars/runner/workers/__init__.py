"""Where fits run: in this process, in guarded local processes, or on an executor of the user."""
