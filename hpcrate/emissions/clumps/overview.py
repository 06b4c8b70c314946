# FORWARDER
from hpcrate.emissions.clumps.census import Overview as Overview
from hpcrate.emissions.clumps.census import overview as overview
