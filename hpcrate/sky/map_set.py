# FORWARDER
from hpcrate.sky.maps import D_TOTAL as D_TOTAL
from hpcrate.sky.maps import Geometry as Geometry
from hpcrate.sky.maps import Layer as Layer
from hpcrate.sky.maps import Unit as Unit
from hpcrate.sky.maps import layer_name as layer_name
