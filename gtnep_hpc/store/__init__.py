"""Results files: their HDF5 layout, and how they are written, merged, read and claimed.

docs/results.md describes the format. Only `old_formats` knows how earlier versions differ from it.
"""
