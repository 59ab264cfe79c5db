import sys

from csvr_stan.cli import main

if __name__ == "__main__":
    sys.exit(main())
