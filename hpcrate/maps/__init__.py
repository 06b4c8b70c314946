"""Projection onto the sky."""
