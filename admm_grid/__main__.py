"""`python -m admm_grid`."""

import sys

from admm_grid.cli import main

sys.exit(main())
