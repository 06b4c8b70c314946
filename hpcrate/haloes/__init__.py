"""Finds, measures and fits the haloes among the particles."""
