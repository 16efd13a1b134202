"""`python -m specfin`."""

from specfin.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
