"""Checks stored results again: each plan against its network, and results against each other.

Start at `audit`. It checks whole files for `gtnep verify`, and says what a resumed run may reuse.
"""
