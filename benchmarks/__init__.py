"""Speed, memory and calibration. `python -m benchmarks [part ...]` runs them."""
