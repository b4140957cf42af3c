import sys

from survneighbors.cli.main import main

sys.exit(main())
