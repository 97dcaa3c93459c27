"""Many tasks side by side: tables and figures, and the values that the paper printed."""
