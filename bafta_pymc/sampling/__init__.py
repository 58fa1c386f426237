"""From a PyMC model to checked draws: nutpie, modes, retries and diagnostics."""
