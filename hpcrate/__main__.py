import sys

from hpcrate.cli import main

sys.exit(main())
