"""What the families build their models from: priors, functions of age, and predictors."""
