"""Everything that crosses ranks. No other package imports mpi4py."""
