"""What is switched on. It is stored, so that a process without the settings does as the others."""

from domain.model.states import EventType
from persistence.operating import installation
from tasks.operating import brake
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work


def switch_on(work: Work, settings: Settings) -> None:
    """For a process that starts. A setting that it lacks switches nothing off."""
    if settings.events_url:
        stored = work.switches.event_types
        names_types = "event_types" in settings.model_fields_set
        if not stored or (names_types and stored != settings.event_types):
            installation.set_event_types(work.db, settings.event_types)
    if settings.smtp_url and not work.switches.mail_is_on:
        installation.switch_mail(work.db, on=True)


def switch_events_off(work: Work) -> None:
    installation.set_event_types(work.db, frozenset[EventType]())


def switch_mail_off(work: Work) -> None:
    installation.switch_mail(work.db, on=False)


def may_send_mail(work: Work) -> bool:
    """Not from a copy, nor from a database that the next scan may find to be one."""
    if not work.switches.mail_is_on:
        return False
    if not work.is_braked:
        return True
    held = brake.current(work)
    return held is not None and not brake.is_for_a_copy(held)
