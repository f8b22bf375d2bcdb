"""Packages from npm, installed once into .cache, for what must not come from the product's own libraries."""

import fcntl
import subprocess

from tests.servers.kafka import CACHE
from tests.support import tool

# `--before` holds their dependencies still. Later ones of node-opcua need Node 22.
VERSIONS = {"node-opcua": "2.143.0", "sparkplug-payload": "1.0.3"}
AS_OF = "2025-03-01"


def environment(package):
    """The variables with which `node` finds a package."""
    folder = CACHE / f"{package}-{VERSIONS[package]}"
    tool("node")
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "npm.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            part = folder.with_name(f"{folder.name}.part")
            words = [tool("npm"), "install", "--prefix", part, f"{package}@{VERSIONS[package]}"]
            words += ["--before", AS_OF, "--ignore-scripts", "--no-package-lock", "--no-audit", "--no-fund"]
            subprocess.run([*words, "--loglevel", "error"], check=True, timeout=900)
            part.rename(folder)
    return {"NODE_PATH": str(folder / "node_modules")}
