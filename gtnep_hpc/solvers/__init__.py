"""One small adapter per solver, with common termination states, limits and callbacks."""
