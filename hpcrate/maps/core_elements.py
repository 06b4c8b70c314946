# FORWARDER
from hpcrate.maps.shells import direction_count as direction_count
from hpcrate.maps.shells import shell_elements as shell_elements
