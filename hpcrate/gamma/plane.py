# FORWARDER
from hpcrate.gamma.answer_map import PLANE_DEGREES as PLANE_DEGREES
