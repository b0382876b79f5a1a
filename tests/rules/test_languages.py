"""A customer reads their own language, and no translation can do harm."""

import ast
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from domain import commands
from domain.commands.update import Details
from domain.errors import Invalid
from domain.pricing.lines import Line, LineKind
from tasks.delivering.compose import check_templates
from tasks.language.catalogs import OURS, catalogs_in
from tasks.language.formats import clock_time, day, itemized, money
from tasks.language.words import _, ngettext, speaking, spoken
from tasks.runtime.settings import Settings
from tests import translations
from tests.rules.test_mail_wording import SAYS, ann, body, mail

SUBJECT = "Your {plan} subscription is cancelled"
SEATS = ("{plan} with {count} seat", "{plan} with {count} seats")


def translate(folder, locale, sentences):
    entries = [f'msgid "{english}"\nmsgstr "{text}"\n' for english, text in sentences.items()]
    (folder / f"{locale}.po").write_text("\n".join(entries), encoding="utf-8")


@pytest.fixture(scope="module")
def marked():
    return {message.id for message in translations.marked() if message.id}


def test_every_marked_sentence_has_its_german(marked):
    german = translations.read(OURS / "de.po")
    done = {
        each.id for each in german if each.id and not each.fuzzy and all([*each.string] or [""])
    }
    assert done == marked, "Run `make translations`, and fill in de.po."
    assert catalogs_in(OURS).faults == []


def test_the_list_for_translators_is_current(marked):
    assert {each.id for each in translations.read(translations.TEMPLATE) if each.id} == marked


def test_each_call_has_a_literal_sentence_that_is_listed_and_a_value_for_each_placeholder(marked):
    calls = [
        node
        for package in ("tasks", "worker")
        for path in (translations.ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "_"
    ]
    assert calls
    for call in calls:
        english, names = ast.literal_eval(call.args[0]), [each.arg for each in call.keywords]
        assert english in marked
        if None not in names:
            assert "{" not in _(english, **dict.fromkeys(names, ""))


@pytest.mark.parametrize(
    ("locale", "written"),
    [
        ("en", ("en", "7 March 2027", "22:00", "-1,234.50 EUR")),
        ("en-GB", ("en-GB", "7 March 2027", "22:00", "-1,234.50 EUR")),
        ("en-US", ("en-US", "March 7, 2027", "10:00\u202fPM", "-1,234.50 EUR")),
        ("de", ("de", "7. März 2027", "22:00", "-1.234,50 EUR")),
        ("de-DE", ("de-DE", "7. März 2027", "22:00", "-1.234,50 EUR")),
        ("de-XX", ("de", "7. März 2027", "22:00", "-1.234,50 EUR")),
        ("fr", ("en", "7 March 2027", "22:00", "-1,234.50 EUR")),
        ("xx", ("en", "7 March 2027", "22:00", "-1,234.50 EUR")),
    ],
)
def test_dates_and_money_follow_the_language_that_is_spoken(locale, written):
    at, zone = datetime(2027, 3, 8, 3, tzinfo=UTC), "America/New_York"
    with speaking(locale, Settings()):
        time = clock_time(at, zone).removesuffix(" (America/New York)")
        assert (spoken().tag, day(at, zone), time, money(Decimal("-1234.5"), "EUR")) == written
    assert spoken().tag == "en"


@pytest.mark.parametrize("written", ["0.005 EUR", "1,000 JPY", "1.500 KWD", "2.5 XYZ"])
def test_money_is_never_rounded(written):
    amount, currency = written.replace(",", "").split()
    assert money(Decimal(amount), currency) == written


def test_a_swiss_million_keeps_its_separators():
    with speaking("de-CH", Settings()):
        written = money(Decimal("1234567.5"), "CHF")
    assert written.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'") == "1'234'567.50 CHF"


def test_our_own_lines_are_translated_and_the_catalogs_names_are_not():
    lines = (
        Line(LineKind.PLAN, "pro", "Confirm", 1000, Decimal(30)),
        Line(LineKind.CARRIED, None, "Carried over", 1, Decimal("-0.5")),
    )
    with speaking("de", Settings()):
        assert itemized(lines, "EUR") == ["1.000 x Confirm: 30,00 EUR", "Übertrag: -0,50 EUR"]


@pytest.mark.parametrize("case", SAYS)
def test_each_mail_is_german_throughout(case):
    message = mail(SAYS[case][0](), locale="de")
    said = f"{message['Subject']} {body(message, 'plain')}"
    assert all(each in said for each in ("29,00 EUR", "Guten Tag Ann,"))
    assert not {"you", "your", "the", "on", "to"} & set(said.lower().split())
    assert '<html lang="de">' in body(message, "html")


def test_a_subscriptions_locale_comes_before_the_default_until_it_is_removed():
    customer = ann(locale="EN_gb").cancel()
    assert customer.subscription.entitlement.locale == "en-GB"
    assert mail(customer, locale="de")["Subject"] == "Your Pro subscription is cancelled"
    customer.do(commands.update, details=Details(locale=""))
    assert mail(customer, locale="de")["Subject"] == "Ihr Abonnement Pro ist gekündigt"


@pytest.mark.parametrize("locale", ["German", "../de", "de-", 'de"><b>', "d"])
def test_what_is_no_language_tag_is_refused(locale):
    with pytest.raises(Invalid, match="such as de or en-GB"):
        ann(locale=locale)
    with pytest.raises(ValueError, match="like de or en-GB"):
        Settings(locale=locale)


def test_a_users_language_needs_only_a_file_and_the_rest_stays_english(tmp_path):
    translate(tmp_path, "fr", {SUBJECT: "Abonnement {plan} résilié", "Hello {name},": ""})
    message = mail(ann(locale="fr-CA").cancel(), translations=tmp_path)
    assert message["Subject"] == "Abonnement Pro résilié"
    assert "Hello Ann, Your subscription ends on 28 février 2027" in body(message, "plain")


def test_a_users_german_comes_before_ours(tmp_path):
    translate(tmp_path, "de", {"Hello {name},": "Moin {name},"})
    message = mail(ann(locale="de").cancel(), translations=tmp_path)
    assert "Moin Ann, Ihr Abonnement endet" in body(message, "plain")


def test_a_users_template_can_be_translated(tmp_path):
    (templates := tmp_path / "templates").mkdir()
    (templates / "cancelled.txt").write_text('{{ _("Bye") }}\n\n{{ date }}')
    translate(tmp_path, "de", {"Bye": "Ade"})
    check_templates(templates)
    message = mail(ann(locale="de").cancel(), templates=templates, translations=tmp_path)
    assert message["Subject"] == "Ade"


def test_a_translation_stays_text(tmp_path):
    translate(tmp_path, "fr", {SUBJECT: r"<b>{plan}\n100% {plan.__class__} {{ 1 / 0 }} {"})
    message = mail(ann(locale="fr").cancel(), translations=tmp_path)
    assert message["Subject"] == "<b>Pro 100% {plan.__class__} {{ 1 / 0 }} {"
    assert "<b>" not in body(message, "html")


@pytest.mark.parametrize("text", ["Résilié", "{plan} {forfait}"])
def test_a_translation_with_other_placeholders_is_left_out_and_named(tmp_path, text):
    translate(tmp_path, "fr", {SUBJECT: text})
    message = mail(ann(locale="fr").cancel(), translations=tmp_path)
    assert message["Subject"] == "Your Pro subscription is cancelled"
    assert catalogs_in(tmp_path).faults == [f'fr.po changes the placeholders of "{SUBJECT}"']


@pytest.mark.parametrize(("name", "content"), [("fr.po", b"\xff?"), ("french.po", b"")])
def test_a_file_that_cannot_be_read_is_left_out_and_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert "Hello Ann," in body(mail(ann(locale="fr").cancel(), translations=tmp_path), "plain")
    (fault,) = catalogs_in(tmp_path).faults
    assert fault.startswith(f"{name} cannot be used")


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("", "Pro, 5 miejsc"),
        (r"Plural-Forms: nplurals=3; plural=1/(n-5);\n", "Pro with 5 seats"),
    ],
)
def test_plurals_follow_the_language_unless_its_rule_fails(tmp_path, header, written):
    forms = enumerate(
        ["{plan}, jedno miejsce", "{plan}, {count} miejsca", "{plan}, {count} miejsc"]
    )
    text = f'msgid ""\nmsgstr "{header}"\n\nmsgid "{SEATS[0]}"\nmsgid_plural "{SEATS[1]}"\n'
    (tmp_path / "pl.po").write_text(text + "".join(f'msgstr[{n}] "{form}"\n' for n, form in forms))
    with speaking("pl", Settings(translations=tmp_path)):
        assert ngettext(*SEATS, 5, plan="Pro") == written
