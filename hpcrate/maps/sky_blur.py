# FORWARDER
from hpcrate.maps.blur import blur_sky as blur_sky
