"""One file for each algorithm, the parts that they share, and the loop that runs them."""
