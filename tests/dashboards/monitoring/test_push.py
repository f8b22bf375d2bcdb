"""Against a stand-in for Grafana, written from the documentation of its HTTP API."""

import itertools
import json
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.servers.monitoring import http_server
from tests.servers.process import free_port
from tests.support import json_lines, twinctl

TOKEN = {"GRAFANA_TOKEN": "glsa_secret"}


class Grafana:
    def __init__(self):
        self.folders, self.boards, self.notes, self.ids = set(), {}, {}, itertools.count(1)

    def __call__(self, request, body):
        if request.headers["Authorization"] not in ("Bearer glsa_secret", "Basic YWRtaW46c2VjcmV0"):
            return 401, {"message": "Unauthorized"}
        url, data = urlsplit(request.path), json.loads(body or "{}")
        match request.command, url.path.split("/")[1:]:
            case "GET", ["api", "folders", uid] if uid in self.folders:
                return 200, {"uid": uid}
            case "GET", ["api", "datasources", "uid", "plant-twin"]:
                return 200, {"type": "prometheus"}
            case "POST", ["api", "folders"]:
                if data["uid"] in self.folders:
                    return 409, {"message": "a folder with the same uid already exists"}
                self.folders.add(data["uid"])
                return 200, data
            case "POST", ["api", "dashboards", "db"]:
                return self.save(data)
            case "GET", ["api", "annotations"]:
                asked = parse_qs(url.query)
                found = [note for note in self.notes.values() if set(asked["tags"]) <= set(note["tags"])]
                return 200, found[: int(asked.get("limit", [100])[0])]
            case "POST", ["api", "annotations"] if data.get("text"):
                self.notes[number] = data | {"id": (number := next(self.ids))}
                return 200, {"message": "Annotation added", "id": number}
            case "DELETE", ["api", "annotations", number]:
                del self.notes[int(number)]
                return 200, {"message": "Annotation deleted"}
        return 404, {"message": "Not found"}

    def save(self, data):
        board = data["dashboard"]
        if data["folderUid"] not in self.folders or not board["title"] or len(board["uid"]) > 40:
            return 400, {"message": "bad request data"}
        if board["uid"] in self.boards and not data.get("overwrite"):
            return 412, {
                "message": "The dashboard has been changed by someone else",
                "status": "version-mismatch",
            }
        self.boards[board["uid"]] = board
        return 200, {"status": "success", "uid": board["uid"]}


def test_dashboards_and_annotations_arrive_once_however_often_they_are_pushed(replayed):
    grafana = Grafana()
    grafana.notes[0] = {
        "id": 0,
        "time": 1,
        "timeEnd": 1,
        "text": "bearing: gone",
        "tags": ["plant-twin", "run:export"],
    }
    with http_server(grafana) as url:
        for login in (TOKEN, {"GRAFANA_PASSWORD": "secret"}):
            twinctl("dashboards", "push", "--url", url, "--run", "export", cwd=replayed, env=login)
    kinds = ("plant", "drift", "decanter", "column", "separator", "wtp", "signal", "pipeline")
    assert set(grafana.boards) == {f"plant-twin-{kind}" for kind in kinds}
    assert {p["datasource"]["uid"] for board in grafana.boards.values() for p in board["panels"]} == {
        "plant-twin"
    }
    fired = [
        alert
        for alert in json_lines(twinctl("events", "alerts", cwd=replayed).stdout)
        if alert["state"] == "firing"
    ]
    assert sorted(grafana.notes) == list(range(1, len(fired) + 1))
    texts = " ".join(note["text"] for note in grafana.notes.values())
    assert "&lt;script&gt;" in texts and "<" not in texts


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((401, {"message": "Invalid API key"}), "set GRAFANA_TOKEN"),
        ((403, {"message": "Access denied"}), "Access denied"),
        ((400, {"message": "Cannot save provisioned dashboard"}), "Cannot save provisioned"),
        ((500, {"message": "database is locked"}), "database is locked"),
    ],
)
def test_an_error_is_one_line_without_the_token(answer, words):
    with http_server(lambda *_: answer) as url:
        said = twinctl("dashboards", "push", "--url", url, env=TOKEN, code=1).stderr
    assert words in said and "glsa_secret" not in said and said.count("\n") == 1


def test_an_absent_grafana_and_an_unknown_data_source():
    assert (
        "can't reach"
        in twinctl("dashboards", "push", "--url", f"http://127.0.0.1:{free_port()}", code=1).stderr
    )
    with http_server(Grafana()) as url:
        assert (
            "--datasource"
            in twinctl("dashboards", "push", "--url", url, "--datasource", "x", env=TOKEN).stderr
        )


def test_a_page_that_is_not_grafanas_is_no_success():
    with http_server(lambda *_: (200, "Please log in")) as url:
        assert "can't reach Grafana's API" in twinctl("dashboards", "push", "--url", url, code=1).stderr
