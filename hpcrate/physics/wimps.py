# FORWARDER
from hpcrate.gamma.wimps import BENCHMARKS as BENCHMARKS
from hpcrate.gamma.wimps import THERMAL as THERMAL
from hpcrate.gamma.wimps import Wimp as Wimp
from hpcrate.gamma.wimps import counts_per_year as counts_per_year
from hpcrate.gamma.wimps import phi_cosmo as phi_cosmo
