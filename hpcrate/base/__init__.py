"""What every layer shares: errors, units, arrays, space, progress and the kinds of option."""
