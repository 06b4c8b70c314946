# FORWARDER
from hpcrate.gamma.channels import FIT as FIT
from hpcrate.gamma.channels import read_channel as read_channel
