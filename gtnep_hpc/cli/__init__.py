"""Arguments and printing. Commands import what is heavy only when they run."""
