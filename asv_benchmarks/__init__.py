"""Benchmarks: `benchmarks` is the suite for asv, and `compare` races other solvers."""
