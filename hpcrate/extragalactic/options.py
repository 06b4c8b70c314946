# FORWARDER
from hpcrate.extragalactic.signal import ExtragalacticSettings as ExtragalacticSettings
