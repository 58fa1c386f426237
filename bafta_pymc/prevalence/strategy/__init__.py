"""How a prevalence model is sampled. Nothing here changes its posterior."""
