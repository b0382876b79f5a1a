"""Add the console to the API's process."""

from pathlib import Path

from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from domain.model.states import Role
from worker.console import (
    actions,
    billing,
    bulk_retry,
    customer_actions,
    customers,
    events,
    going_back,
    inbox,
    mail,
    money_moved,
    overview,
    pages,
    revenue,
    sign_in,
)
from worker.console.visit import Visit


def add_console(api: FastAPI) -> None:
    api.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for routes in (
        *(sign_in, overview, pages, actions, bulk_retry, customers, customer_actions),
        *(going_back, billing, money_moved, events, mail, inbox, revenue),
    ):
        guards = [] if routes is sign_in else [Depends(_refuse_an_application)]
        api.include_router(routes.router, include_in_schema=False, dependencies=guards)


async def _refuse_an_application(visit: Visit) -> None:
    if visit.caller and visit.caller.role is Role.APPLICATION:
        raise HTTPException(403, "An application's token is for the API only.")
