# FORWARDER
from hpcrate.maps.analysis_grid import regrid_flat as regrid_flat
from hpcrate.maps.analysis_grid import regrid_sky as regrid_sky
