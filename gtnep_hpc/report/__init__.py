"""Tables, plots and the HTML page, from results files alone. Nothing here loads a solver."""
