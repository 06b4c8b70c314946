"""Result folders, HDF5, small tables, TOML and plot set-up. They know no job."""
