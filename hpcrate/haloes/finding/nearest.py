# FORWARDER
from hpcrate.haloes.finding.named import NamedHalo as NamedHalo
from hpcrate.haloes.finding.named import central_peak as central_peak
from hpcrate.haloes.finding.named import halo_at as halo_at
from hpcrate.haloes.finding.named import nearest_peak as nearest_peak
from hpcrate.haloes.measure.sizes import significance as significance
