"""Where and when samples lie, in which unit, and the field that comes with their gradients."""
