"""What the declarations of curves, likelihoods and laws share: parameters, their priors and groups."""
