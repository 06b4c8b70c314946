# FORWARDER
from hpcrate.haloes.measure.host import Outline as Outline
from hpcrate.haloes.measure.host import is_concentric as is_concentric
from hpcrate.haloes.measure.host import mass_radius as mass_radius
from hpcrate.haloes.measure.host import nearest_faces as nearest_faces
from hpcrate.haloes.measure.spheres import profile_around as profile_around
