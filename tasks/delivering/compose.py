"""A letter as a mail, from our templates or the operator's.

A kind's template gives the subject on its first line, and then paragraphs. The two layouts put
those into plain text and into HTML, so each sentence is written once.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from email.message import EmailMessage
from email.policy import SMTP
from functools import cache
from pathlib import Path

import jinja2
import jinja2.meta

from domain.model.subscription import Subscription
from domain.reports.letters import Letter
from tasks.delivering.wording import Wording, one_line, wording
from tasks.language.words import TEMPLATE_GLOBALS, _, speaking
from tasks.outbound.addresses import as_sent
from tasks.runtime.settings import Settings

_OURS = Path(__file__).with_name("templates")
_FOR_LAYOUTS = {"subject", "paragraphs", "button"}
# Not every server takes 8-bit text.
_POLICY = SMTP.clone(cte_type="7bit")


class CannotCompose(Exception):
    """Its message names the template or the address at fault."""


def compose(
    letter: Letter,
    subscription: Subscription,
    plan_names: Mapping[str, str],
    link: str | None,
    settings: Settings,
) -> EmailMessage:
    """All but Message-ID and Date."""
    message = EmailMessage(_POLICY)
    message["From"] = settings.mail_from
    sender = message["From"].addresses[0]
    if address := subscription.entitlement.email:  # A mail is still shown once that is removed.
        if (recipient := as_sent(address)) is None:
            raise CannotCompose("The customer's address cannot be written in a mail header.")
        message["To"] = recipient
    brand = sender.display_name or sender.domain
    templates = _templates(settings.mail_templates)
    with speaking(subscription.entitlement.locale, settings):
        contact = settings.support_contact
        values = asdict(wording(letter, subscription.entitlement, plan_names, link, brand, contact))
        subject, text, html = _render(templates, f"{letter.kind}.txt", values)
    # The email package would decode =?...?= in a name, even into a line break.
    message["Subject"] = subject.replace("=?", "= ?")
    message["Auto-Submitted"] = "auto-generated"  # No out-of-office answers.
    message.set_content(text)
    message.add_alternative(html, subtype="html")
    return message


def check_templates(folder: Path) -> None:
    """Find a misnamed file, bad syntax or an unknown value before a mail does."""
    ours = sorted(path.name for path in _OURS.iterdir())
    for path in sorted(folder.glob("[!.]*")):
        with _blaming(path.name):
            if path.name not in ours:
                raise ValueError(f"its name must be one of {', '.join(ours)}")
            known = {field.name for field in fields(Wording)}
            known |= _FOR_LAYOUTS if path.stem == "layout" else {"button"}
            parsed = _templates(folder).parse(path.read_text(encoding="utf-8"))
            if unknown := jinja2.meta.find_undeclared_variables(parsed) - known:
                raise ValueError(f"there is no value named {', '.join(sorted(unknown))}")


def _render(
    templates: jinja2.Environment, name: str, values: dict[str, object]
) -> tuple[str, str, str]:
    with _blaming(name):
        written = templates.get_template(name).make_module(values)
        subject, _break, body = str(written).strip().partition("\n")
        if not body:
            raise ValueError("it needs a subject on its first line, and text below that")
    values = values | {
        "subject": one_line(subject),
        "paragraphs": [one_line(each) for each in re.split(r"\n\s*\n", body.strip())],
        "button": getattr(written, "button", _("View your subscription")),
    }
    with _blaming("layout.txt"):
        text = templates.get_template("layout.txt").render(values)
    with _blaming("layout.html"):
        html = templates.get_template("layout.html").render(values)
    return one_line(subject), text, html


@cache
def _templates(folder: Path | None) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([folder, _OURS] if folder else _OURS),
        autoescape=jinja2.select_autoescape(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(TEMPLATE_GLOBALS)
    return templates


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except jinja2.TemplateSyntaxError as error:
        problem = f"The mail template {name} is broken at line {error.lineno}: {error.message}"
        raise CannotCompose(problem) from error
    except Exception as error:  # A template's expressions can raise anything.
        raise CannotCompose(f"The mail template {name} is broken: {error}") from error
