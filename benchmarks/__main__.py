import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

PARTS = (
    "expressions",
    "summaries",
    "profile",
    "questions",
    "report",
    "figures",
    "shapes",
    "scale",
    "startup",
    "files",
    "runner",
    "shards",
    "factors",
    "solve",
    "testing",
    "bootstrap",
    "families",
    "kinds",
    "calibration",
    "diff",
)

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
libraries = ", ".join(f"{name} {version(name)}" for name in ("polars", "duckdb", "pandas"))
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}\n")
print("| Work | Measured | Target | |\n|---|---|---|---|")
for part in sys.argv[1:] or PARTS:
    import_module(f"benchmarks.{part}").main()
