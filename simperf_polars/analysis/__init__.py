"""Frames in, frames out: roles, query planning, missing-value policies, comparison and diagnostics."""
