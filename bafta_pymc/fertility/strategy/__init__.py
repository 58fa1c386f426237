"""How a fertility model is sampled. Nothing here changes its posterior."""
