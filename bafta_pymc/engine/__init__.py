"""The tape: a log density and its gradient as vector instructions. Only the sampler imports it."""
