"""Read the settings from the environment and, failing that, from a running `renewals up`."""

import os
from pathlib import Path

from pydantic import SecretStr, ValidationError

from domain.errors import Invalid
from tasks.settings import Settings

DATA_DIR = Path(".renewals")
DEMO_DATA_DIR = Path(".renewals-demo")

# Meant for some other Celery application on the same machine.
CELERY_VARIABLES = (
    "CELERY_BROKER_URL",
    "CELERY_BROKER_READ_URL",
    "CELERY_BROKER_WRITE_URL",
    "CELERY_RESULT_BACKEND",
    "CELERY_CONFIG_MODULE",
    "CELERY_LOADER",
)


def read_settings(env_file: Path | None = None) -> Settings:
    try:
        return Settings(_env_file=env_file)
    except ValidationError as error:
        lines = [
            "".join(f"RENEWALS_{str(name).upper()}: " for name in problem["loc"][:1])
            + problem["msg"].removeprefix("Value error, ")
            for problem in error.errors()
        ]
        raise Invalid("invalid_setting", "\n".join(lines)) from None


def load_settings() -> Settings:
    settings = read_settings()
    if settings.database_url:
        return settings
    folders = [settings.data_dir] if settings.data_dir else [DATA_DIR, DEMO_DATA_DIR]
    for folder in folders:
        if os.access(folder / "env", os.R_OK):
            return read_settings(folder / "env")
    return settings


def required(value: SecretStr | None, name: str) -> str:
    if value is None:
        raise Invalid(
            "missing_setting",
            f"{name} is not set. Set it, or start `renewals up` from this folder "
            "(or with the same RENEWALS_DATA_DIR).",
        )
    return value.get_secret_value()
