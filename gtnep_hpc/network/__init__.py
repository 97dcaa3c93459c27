"""The immutable network in SI units, its loads and candidates, plans, and the checker."""
