"""Checks stored results again: each plan against its network, and results against each other."""
