# FORWARDER
from hpcrate.gamma.channels import CHANNELS as CHANNELS
from hpcrate.gamma.channels import COMPRESSION as COMPRESSION
from hpcrate.gamma.channels import ChannelTable as ChannelTable
