"""A model's graph as functions that the sampler can call, and the caches that keep them."""
