# FORWARDER
from hpcrate.haloes.fitting.damage import Damage as Damage
from hpcrate.haloes.fitting.damage import DamageLaw as DamageLaw
from hpcrate.haloes.fitting.damage import LAW as LAW
from hpcrate.haloes.fitting.damage import damage_length as damage_length
from hpcrate.haloes.fitting.damage import damaged_masses as damaged_masses
