"""Plots. Each is built as a plain Vega-Lite specification, and becomes an Altair chart at the end."""

from simperf_polars.errors import SimperfError

# The kinds of plot, each a method of `SummaryPlots` or of `ResultsPlots`. The command line takes them from here.
OF_SUMMARY = ("forest", "lolly", "heat", "nested_loop", "curve")
OF_RESULTS = (
    *("zip", "swarm", "histogram", "density", "ridge", "estimate_se"),
    *("pairs", "bland_altman", "ecdf", "p_values", "ranks"),
)


class WrongOwner(SimperfError, AttributeError):
    """A plot of the summary was asked of the results, or the other way round. `hasattr` still works."""
