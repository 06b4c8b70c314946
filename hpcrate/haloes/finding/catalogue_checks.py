# FORWARDER
from hpcrate.haloes.finding.listed import check_catalogue as check_catalogue
