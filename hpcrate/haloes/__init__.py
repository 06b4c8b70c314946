"""What is in the particles: the main halo and its centre."""
