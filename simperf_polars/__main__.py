"""`python -m simperf_polars` is the `simperf` command."""

from simperf_polars.cli import main

main()
