"""What Grafana would ask of Prometheus, and make of the answers. It follows Grafana's source."""

import json
import re
import subprocess
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from tests.servers.monitoring import query
from tests.servers.process import free_port
from tests.support import tool


def promtool(*words, text=None):
    done = subprocess.run([tool("promtool"), *words], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def own_places():
    """Ports where nothing listens, so that Prometheus calls no server that the test didn't start."""
    return ["--target", f"127.0.0.1:{free_port()}", "--alertmanager", f"127.0.0.1:{free_port()}"]


@dataclass
class Boards:
    """The dashboards that were built in a folder, with a run chosen, and one unit or all."""

    folder: Path
    prometheus: str
    run: str
    unit: str | None = None

    def all(self):
        files = sorted((self.folder / "grafana" / "dashboards").glob("*.json"))
        return {file.stem.removeprefix("plant-twin-"): json.loads(file.read_text()) for file in files}

    def ask(self, expression, **span):
        def escaped(text):  # as the format :regex does
            return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", text)

        filled = expression.replace("${run:regex}", escaped(self.run))
        filled = filled.replace("${unit:regex}", escaped(self.unit) if self.unit else ".*")
        return query(self.prometheus, filled, **span)

    def choices(self, board, name, start, end):
        """What a variable's list offers."""
        (variable,) = (one for one in self.all()[board]["templating"]["list"] if one["name"] == name)
        text = variable["query"].replace("${__range_s}", str(round(end - start)))
        found = self.ask(re.fullmatch(r"query_result\((.+)\)", text)[1], time=end)
        labels = (",".join(f'{key}="{value}"' for key, value in one["metric"].items()) for one in found)
        return sorted(re.search(variable["regex"][1:-1], f"{{{one}}} 1 {end}000")[1] for one in labels)

    def without_data(self, end, start=None, boards=None):
        """The panels that have a query with no answer."""
        span = {"start": start, "end": end, "step": 600} if start else {"time": end}
        return [
            (name, panel["title"])
            for name, board in self.all().items()
            for panel in board["panels"]
            if name in (boards or [name]) and not all(self.ask(t["expr"], **span) for t in panel["targets"])
        ]

    def panel(self, board, title):
        (panel,) = (one for one in self.all()[board]["panels"] if one["title"].startswith(title))
        return panel

    def timeline(self, board, title, start, end, step=60):
        """For each row, the word and the colour of each bar in turn."""
        panel = self.panel(board, title)
        (target,), settings = panel["targets"], panel["fieldConfig"]["defaults"]
        assert settings["color"]["mode"] != "thresholds"  # or the bars would say "1+"
        mapping, rows = settings["mappings"][0]["options"], {}
        for one in self.ask(target["expr"], start=start, end=end, step=step):
            row = re.sub(r"{{(\w+)}}", lambda found, one=one: one["metric"][found[1]], target["legendFormat"])
            codes = [code for code, _ in groupby(value for _, value in one["values"])]
            rows[row] = [(mapping[code]["text"], mapping[code]["color"]) for code in codes]
        return rows

    def table(self, board, title, time):
        return [one["metric"] for one in self.ask(self.panel(board, title)["targets"][0]["expr"], time=time)]
