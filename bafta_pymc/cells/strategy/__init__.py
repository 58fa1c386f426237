"""How a model of cells is sampled. Nothing here changes its posterior."""
