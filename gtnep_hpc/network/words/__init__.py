"""What can be said of a network or a plan, in the units of its input."""
