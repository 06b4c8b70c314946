# FORWARDER
from hpcrate.paper.calibration.plan import CAMPAIGNS as CAMPAIGNS
from hpcrate.paper.calibration.plan import CalibrateSettings as CalibrateSettings
