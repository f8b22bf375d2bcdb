"""Which release this is."""

from importlib.metadata import PackageNotFoundError, version

try:
    RELEASE = version("plant-twin")
except PackageNotFoundError:  # run from a checkout that was never installed
    RELEASE = "unknown"
