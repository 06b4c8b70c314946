# FORWARDER
from hpcrate.maps.pixels import SMALLEST_DISC as SMALLEST_DISC
from hpcrate.maps.pixels import SkyPixels as SkyPixels
from hpcrate.maps.view import galactic_axes as galactic_axes
from hpcrate.maps.view import j2000_of as j2000_of
from hpcrate.maps.pixels import merged_sky as merged_sky
from hpcrate.maps.pixels import pixel_vectors as pixel_vectors
