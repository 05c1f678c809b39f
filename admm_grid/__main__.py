"""`python -m admm_grid`."""

from admm_grid.cli import main

raise SystemExit(main())
