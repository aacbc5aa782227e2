"""Long vectors, bases and sketches, and the solvers of the projected problem."""
