"""Finds tidal shells, and fits the caustic profile to them."""
