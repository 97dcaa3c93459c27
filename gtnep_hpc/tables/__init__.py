"""Reading and writing networks as tables. `reader` describes the steps of a reading."""
