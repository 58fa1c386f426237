"""Dated lives and births, and the tables of exposure that are made from them."""
