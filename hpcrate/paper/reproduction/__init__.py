"""Remakes the tables and figures of Sanderson & Bertschinger (2010), and compares."""
