"""What `renewals api` serves: the API, with the console beside it."""

from fastapi import FastAPI

from tasks.services import Services
from worker.api.app import create_api
from worker.console.app import add_console


def create_web(services: Services) -> FastAPI:
    api = create_api(services)
    add_console(api)
    return api
