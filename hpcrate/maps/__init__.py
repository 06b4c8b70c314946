"""Projection onto the sky: views, tallies of the emission, and the maps that they fill."""
