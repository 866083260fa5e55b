"""Linear operators that compose, and the solvers that take them."""
