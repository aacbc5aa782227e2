"""Races against other solvers, at equal accuracy and interleaved in one run."""
