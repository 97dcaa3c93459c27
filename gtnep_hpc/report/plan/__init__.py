"""One answer, as a planner hands it on."""
