"""docker-compose.yml, read as Compose reads it: merged, and with its variables filled in."""

import re

import yaml

from tests.support import ROOT

FILE = ROOT / "docker-compose.yml"


def services(**variables):
    """The file uses only ${NAME:-default} and ${NAME:?error}."""

    def filled(value):
        if isinstance(value, dict):
            return {key: filled(one) for key, one in value.items()}
        if isinstance(value, list):
            return [filled(one) for one in value]
        if isinstance(value, str):
            return re.sub(
                r"\$\{(\w+):[-?]([^}]*)\}", lambda found: variables.get(found[1]) or found[2], value
            )
        return value

    return filled(yaml.safe_load(FILE.read_text())["services"])
