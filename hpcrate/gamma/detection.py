# FORWARDER
from hpcrate.gamma.stage import Detection as Detection
from hpcrate.gamma.stage import LEAVES_OUT as LEAVES_OUT
