"""Has one reader for each format of snapshot."""
