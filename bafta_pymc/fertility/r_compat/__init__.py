"""The R package BaFTA: its call, curves, priors and names. Nothing outside this folder knows them."""
