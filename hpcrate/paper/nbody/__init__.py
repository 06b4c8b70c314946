"""A self-gravitating satellite in a static host."""
