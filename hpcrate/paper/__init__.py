"""What serves the comparison with Sanderson & Bertschinger (2010) alone."""
