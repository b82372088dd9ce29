"""Benchmarks. Each module here is one, with a docstring and a `run(options)`."""
