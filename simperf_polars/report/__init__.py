"""Tables, plots and the HTML page. They show figures that `analysis` computes."""
