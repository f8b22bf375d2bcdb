"""The routes.

GET  /               the overview                 GET  /now?name=U    the part of either that changes
GET  /unit?name=U    a unit's page                GET  /chart?name=U  its chart, for a `Window`
POST /journal        a form's entry               POST /sign-in       the token, for a cookie
GET  /healthz        200 while the log is read
"""

import asyncio
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import msgspec
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from dashboards.live import forms
from dashboards.live.follower import Follower, Sight
from dashboards.live.guard import Access, Guard, sign_in_page
from dashboards.live.views import Viewer, Window
from dashboards.live.wording import render
from dashboards.pages.page import chart_script
from dashboards.words import with_name
from twin.alerts.catalog import COMMON
from twin.errors import InputError
from twin.plant import Plant

T = TypeVar("T")
MOST_BYTES, MOST_SECONDS = 16_384, 10  # of a form, and for it to arrive
MOST_AT_ONCE = 8  # requests that wait for the log
STATIC = {"live.css": "text/css", **dict.fromkeys(("live.js", "unit.js", "charts.js"), "text/javascript")}


def application(follower: Follower, access: Access) -> ASGIApp:
    """The whole page, behind its guard."""
    page = _Page(follower, access)
    routes = [
        Route("/", page.overview),
        Route("/unit", page.unit),
        Route("/now", page.now),
        Route("/chart", page.chart),
        Route("/journal", page.journal, methods=["POST"]),
        Route("/sign-in", page.sign_in, methods=["POST"]),
        Route("/healthz", page.health),
        Route("/static/{name}", _static),
    ]
    return Guard(Starlette(routes=routes), access)


class _Page:
    def __init__(self, follower: Follower, access: Access) -> None:
        self.follower, self.access = follower, access
        self.viewer = Viewer(follower.opener, follower.run)
        self.busy = 0

    async def overview(self, _: Request) -> Response:
        return self._html("overview.html", self.follower.sight())

    async def unit(self, request: Request) -> Response:
        sight = self.follower.sight()
        plant, name = _named(sight, request)
        config, unit = plant.units[name], sight.units[name]
        names = [*(alert.name for alert in unit.alerts), *config.alerts(), *COMMON]
        alerts = {alert: with_name(unit.title(alert), alert) for alert in names}
        signals = {
            x: (config.named(x), source.unit or config.unit_of(x)) for x, source in config.tags.items()
        }
        return self._html("unit.html", sight, unit=unit, alerts=alerts, signals=signals)

    async def now(self, request: Request) -> Response:
        sight = self.follower.sight()
        if "name" not in request.query_params:
            return self._html("units.html", sight)
        return self._html("status.html", sight, unit=sight.units[_named(sight, request)[1]])

    async def chart(self, request: Request) -> Response:
        sight = self.follower.sight()
        plant, name = _named(sight, request)
        zone = plant.site.timezone

        def drawn() -> bytes:
            view = self.viewer.view(name, sight.life, Window.asked(request.query_params, zone), zone)
            timeline = render("timeline.html", timeline=view.timeline, zone=zone) if view.timeline else ""
            fields = {name: value for name, value in view._asdict().items() if name != "timeline"}
            return msgspec.json.encode(fields | {"story": timeline})  # the route's name for it

        return Response(await self._with_log(drawn), media_type="application/json")

    async def journal(self, request: Request) -> Response:
        form, plant = await _form(request), _plant(self.follower.sight())

        def entered() -> str:
            with self.follower.opener() as log:
                return forms.enter(log, self.follower.run, plant, form)

        return PlainTextResponse(await self._with_log(entered))

    async def sign_in(self, request: Request) -> Response:
        if self.access.accepts((await _form(request)).get("token", "").strip()):
            return self.access.sign_in(request, "/")
        return sign_in_page("That is not the token.")

    async def health(self, _: Request) -> Response:
        is_blind = self.follower.sight().trouble is not None
        return PlainTextResponse("the run can't be read" if is_blind else "ok", 503 if is_blind else 200)

    def _html(self, template: str, sight: Sight, **values: Any) -> Response:
        site = sight.plant and sight.plant.site
        title, zone = (site.name, site.timezone) if site else ("plant-twin", "UTC")
        return HTMLResponse(
            render(template, sight=sight, run=self.follower.run, title=title, zone=zone, **values)
        )

    async def _with_log(self, work: Callable[[], T]) -> T:
        if self.busy >= MOST_AT_ONCE:
            raise HTTPException(503, "The page is busy; try again.", {"Retry-After": "1"})
        self.busy += 1
        try:
            return await run_in_threadpool(work)
        except InputError as error:
            raise HTTPException(400, str(error)) from None
        except OSError as error:
            raise HTTPException(503, str(error)) from None
        finally:
            self.busy -= 1


def _plant(sight: Sight) -> Plant:
    if sight.plant is None:
        raise HTTPException(503, f"The run can't be read: {sight.trouble}")
    return sight.plant


def _named(sight: Sight, request: Request) -> tuple[Plant, str]:
    plant, name = _plant(sight), request.query_params.get("name", "")
    if name not in plant.units:
        raise HTTPException(404, "The run has no unit of that name.")
    return plant, name


async def _form(request: Request) -> dict[str, str]:
    if request.headers.get("content-type", "").partition(";")[0] != "application/x-www-form-urlencoded":
        raise HTTPException(415, "Send a form, as application/x-www-form-urlencoded.")
    body = b""
    try:
        async with asyncio.timeout(MOST_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BYTES:
                    raise HTTPException(413, f"A form may have {MOST_BYTES:,} bytes.")
        return dict(parse_qsl(body.decode(), errors="strict", max_num_fields=20))
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "The form didn't arrive whole.") from None
    except ValueError:
        raise HTTPException(400, "The form is not UTF-8, or has too many fields.") from None


async def _static(request: Request) -> Response:
    """Their addresses name the release, so a browser may keep them."""
    if (name := request.path_params["name"]) not in STATIC:
        raise HTTPException(404)
    return Response(
        _content(name), media_type=STATIC[name], headers={"Cache-Control": "private, max-age=86400"}
    )


@cache
def _content(name: str) -> bytes:
    return (
        chart_script().encode()
        if name == "charts.js"
        else files(__package__).joinpath("static", name).read_bytes()
    )
