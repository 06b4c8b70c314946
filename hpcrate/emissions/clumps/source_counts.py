# FORWARDER
from hpcrate.emissions.clumps.census import SourceCounts as SourceCounts
from hpcrate.emissions.clumps.census import count_sources as count_sources
