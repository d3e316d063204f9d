"""`python -m parhelm`."""

import sys

from parhelm.cli.main import main

sys.exit(main())
