"""Reads tables with a row for each particle."""
