"""The HDF5 layout: write, merge, read. docs/results.md describes it."""
