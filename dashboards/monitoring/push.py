"""Dashboards and alert annotations, sent to Grafana's HTTP API. Sending them again changes nothing."""

import html
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaClientError, GrafanaException

from dashboards.monitoring.grafana import FOLDER, TAG
from streams.events.episodes import Episode
from streams.events.measurements import epoch_ms

logger = logging.getLogger(__name__)
MOST_ANNOTATIONS = 100_000  # of one run


@contextmanager
def connect(url: str, credentials: str | tuple[str, str] | None) -> Iterator[Any]:
    """Credentials are a token, or a user and a password. Failures become one short OSError."""
    place = urlsplit(url)
    prefix = f"{path}/" if (path := place.path.strip("/")) else ""
    try:
        yield GrafanaApi(
            credentials, host=place.netloc, url_path_prefix=prefix, protocol=place.scheme, timeout=20
        )
    except GrafanaException as error:
        refused = error.status_code in (401, 403)
        hint = "; set GRAFANA_TOKEN to an editor's token, or GRAFANA_USER and GRAFANA_PASSWORD" * refused
        raise OSError(f"Grafana at {url}: {' '.join(str(error).split())[:200]}{hint}") from None
    except (OSError, TypeError, KeyError):  # no answer, or one that isn't Grafana's
        raise OSError(f"can't reach Grafana's API at {url}") from None


def push_boards(api: Any, boards: Sequence[Mapping[str, Any]], datasource: str) -> None:
    try:
        api.folder.get_folder(TAG)
    except GrafanaClientError as error:
        if error.status_code not in (403, 404):  # a token with limited rights gets 403 for an absent folder
            raise
        api.folder.create_folder(FOLDER, TAG)
    for board in boards:
        answer = api.dashboard.update_dashboard({"dashboard": board, "folderUid": TAG, "overwrite": True})
        if not isinstance(answer, dict):  # the client returns any page of text as it is
            raise TypeError("a login page, say, has answered in Grafana's place")
    try:
        api.datasource.get_datasource_by_uid(datasource)
    except GrafanaClientError:
        logger.warning(
            "Grafana shows no data source with the UID %r; name yours with --datasource", datasource
        )


def push_alerts(api: Any, run: str, episodes: Mapping[str, Sequence[Episode]]) -> int:
    """Make the annotations of these units match their alerts. Returns how many there are."""
    wanted = {}
    for unit, some in episodes.items():
        for episode in some:
            text = html.escape(f"{unit}: {episode.message}")  # Grafana shows it as HTML
            span = epoch_ms(episode.fired), epoch_ms(episode.resolved or episode.fired)
            wanted[(*span, text)] = [TAG, f"run:{run}", f"alert:{episode.alert}"]
    count, ours = len(wanted), tuple(html.escape(f"{unit}: ") for unit in episodes)
    for old in api.annotations.get_annotation(tags=[TAG, f"run:{run}"], limit=MOST_ANNOTATIONS):
        if not wanted.pop((old["time"], old["timeEnd"], old["text"]), None) and old["text"].startswith(ours):
            api.annotations.delete_annotations_by_id(old["id"])
    for (start, end, text), tags in wanted.items():
        api.annotations.add_annotation(time_from=start, time_to=end, tags=tags, text=text)
    return count
