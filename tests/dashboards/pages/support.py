"""Reading a report as a test can: its cards, its words, and its lines by row."""

import base64
import html
import json
import re

import numpy as np

from dashboards.pages.report import render
from dashboards.pages.report_data import read_unit
from streams.events.archive import FAR, Archive
from streams.runs import plant_of


def reported(log, run, since=-FAR, until=FAR, points=100_000):
    plant = plant_of(log, run)
    all_data = [read_unit(Archive(log, run, unit), since, until, points) for unit in plant.units]
    return Report(render(plant.site, run, all_data))


def _text(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


class Report:
    def __init__(self, page):
        body, _, scripts = page.partition("</footer>")
        self.words = " ".join(html.unescape(re.sub("<[^>]*>", " ", body.partition("<body>")[2])).split())
        self.figures = json.loads(re.search(r'id="figures">(.*?)</script>', scripts)[1])
        cards = re.findall(r'class="card (\w+)"><span>(.*?)</span><b>(.*?)</b><span>(.*?)</span>', body)
        self.cards = {
            _text(label).partition(" · ")[0]: (tone, _text(value), _text(detail))
            for tone, label, value, detail in cards
        }


def titles(figure):
    return [re.sub("</?b>|  .*", "", one["text"]).strip() for one in figure["layout"]["annotations"][1:]]


def line(figure, row, name):
    """A line's points: the plant's clock in milliseconds, and the values, with NaN at a break."""
    axis = f"y{2 + next(i for i, title in enumerate(titles(figure)) if title.startswith(row))}"
    trace = next(one for one in figure["data"] if one.get("yaxis") == axis and one["name"] == name)
    y = np.frombuffer(base64.b64decode(trace["y"]["bdata"]), trace["y"]["dtype"])
    if "x0" in trace:
        return np.datetime64(trace["x0"], "ms").astype(int) + trace["dx"] * np.arange(len(y)), y
    return np.frombuffer(base64.b64decode(figure["times"][trace["times"]])).astype(int), y


def bars(figure):
    """What the lanes say."""
    return figure["data"][0]["text"]
