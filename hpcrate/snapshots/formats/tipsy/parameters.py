# FORWARDER
from hpcrate.snapshots.formats.tipsy import EPS_PER_PLUMMER as EPS_PER_PLUMMER
