# FORWARDER
from hpcrate.emissions.terms.fitted import CLUMPS as CLUMPS
from hpcrate.emissions.terms.fitted import HOST as HOST
from hpcrate.emissions.terms.fitted import ResolvedClumps as ResolvedClumps
from hpcrate.emissions.terms.fitted import SmoothHost as SmoothHost
