"""Our own format: the tables of network/form/schema.py."""
