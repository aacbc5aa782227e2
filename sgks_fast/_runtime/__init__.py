"""The machine: threads, memory, the clock and the progress bar."""
