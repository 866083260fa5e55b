"""Side-by-side measurements: `python -m sparkling_tools.benchmarks`."""
