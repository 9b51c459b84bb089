"""`python -m meshfree_pum.cli`, for where the `meshfree-pum` script is not on the path."""

import sys

from meshfree_pum.cli import main

if __name__ == "__main__":
    sys.exit(main())
