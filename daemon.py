#!/usr/bin/env python3
"""The same as `iotcad run`."""

import sys

from iotcad.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
