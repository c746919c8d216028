import sys

from prhmc.cli import main

sys.exit(main())
