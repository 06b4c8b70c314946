# FORWARDER
from hpcrate.paper.shells.analysis import ShellSettings as ShellSettings
