"""`python -m sparsecov`."""

import sys

from sparsecov.cli.main import main

sys.exit(main())
