import os
import platform
import sys
import time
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
for part in sys.argv[1:] or PARTS:
    print(f"## {part}\n\n| Work | Measured | Target | |\n|---|---|---|---|", flush=True)
    start = time.perf_counter()
    import_module(f"benchmarks.{part}").main()
    print(f"\nThis part took {time.perf_counter() - start:.0f} s.\n")
