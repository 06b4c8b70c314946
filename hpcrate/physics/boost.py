# FORWARDER
from hpcrate.physics.halo import cell_boost as cell_boost
from hpcrate.physics.halo import cross_rates as cross_rates
from hpcrate.physics.halo import halo_density_at as halo_density_at
