# FORWARDER
from hpcrate.emissions.stage import EmissionPlan as EmissionPlan
