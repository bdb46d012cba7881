import sys

from testbed.cli import script

if __name__ == "__main__":
    sys.exit(script())
