"""`python -m twinctl`."""

from twinctl.main import main

if __name__ == "__main__":
    raise SystemExit(main())
