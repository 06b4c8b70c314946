# FORWARDER
from hpcrate.recipe.options import Request as Request
from hpcrate.recipe.options import asks_for_serial as asks_for_serial
from hpcrate.recipe.options import load_request as load_request
from hpcrate.recipe.options import physical_options as physical_options
from hpcrate.recipe.options import request_for_held as request_for_held
from hpcrate.recipe.options import split_suite as split_suite
