"""Several ensembles together: their points, and curves through them."""
