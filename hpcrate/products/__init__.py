"""The files that hpcrate writes."""
