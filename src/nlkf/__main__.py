import sys

from ._demos.cli import main

sys.exit(main())
