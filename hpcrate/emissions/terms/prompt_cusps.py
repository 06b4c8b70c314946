# FORWARDER
from hpcrate.emissions.terms.unresolved import PROMPT_CUSPS as PROMPT_CUSPS
from hpcrate.emissions.terms.unresolved import PromptCusps as PromptCusps
