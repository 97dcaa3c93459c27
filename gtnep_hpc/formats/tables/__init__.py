"""Our own format: the tables of network/schema.py."""
