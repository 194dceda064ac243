"""The formulas, as builders of Polars expressions: a file for each family of measures, and what they share."""
