# FORWARDER
from hpcrate.emissions.user_weights import OwnDependence as OwnDependence
