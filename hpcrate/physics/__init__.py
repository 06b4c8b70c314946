"""From a rate to a signal: the smooth halo, the observer, and the particle physics."""
