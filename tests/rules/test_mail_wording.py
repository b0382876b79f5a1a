"""What each mail says, and that a name or a template cannot break it."""

from email import message_from_bytes, policy

import pytest

from domain import commands
from domain.reports.letters import LetterKind
from tasks.delivering.compose import CannotCompose, check_templates, compose
from tasks.runtime.settings import Settings
from tests.rules.customer import DECLINED, PENDING, day, offer
from tests.rules.test_addons import FREE, picks, pro
from tests.rules.test_letters import DUNNING, NOTICE, REMINDED, Reader

LINK = "https://example.com/customer/abc"
ANN = {"owner_name": "Ann", "email": "ann@example.com", "time_zone": "America/New_York"}


def ann(**options):
    """Her bill of 1 March at 03:00 UTC is due on 28 February, her time."""
    return Reader(**{"starts": "01-29 03:00"} | ANN | options)


def declined(until):
    return ann(policy=DUNNING, billing=DECLINED).run(until)


def invoiced(until):
    return ann(policy=REMINDED | {"pending_grace": "P14D"}, pays_by_invoice=True).run(until)


def falling_back(until):
    customer = ann(policy=DUNNING, billing=DECLINED)
    customer.subscription.fallback = offer("free")
    return customer.run(until)


def paused():
    customer = ann(policy=REMINDED).at("02-10")
    customer.do(commands.pause, until=day("04-01"))
    return customer.run("03-26")


def kept(customer):
    customer.do(commands.uncancel)
    return customer


def repriced():
    customer = ann(policy=NOTICE).at("02-02")
    customer.apply(offer("pro", 39, 100, policy=NOTICE))
    return customer.save().run("02-16")


SAYS = {
    "failed": (lambda: declined("03-01 04:00"), "If it stays unpaid, your "
               "access ends on 7 March 2027 at 22:00 (America/New York)"),
    "kept in grace": (lambda: kept(declined("03-02").cancel()), "access ends on 7 March 2027"),
    "first bill": (lambda: ann(bill_now=True, billing=DECLINED).run("02-02"), "starts once it is"),
    "ending": (lambda: declined("03-07 04:00"), "still unpaid, so your access ends on 7 March"),
    "ended": (lambda: declined("03-20"), "Your access ended on 7 March 2027"),
    "invoice coming": (lambda: invoiced("02-26"), "we will invoice you 29.00 EUR"),
    "invoice unpaid": (lambda: invoiced("03-20"), "Our invoice for 29.00 EUR is still open"),
    "invoice cancelled": (lambda: invoiced("03-05").cancel(), "Paying it buys its period"),
    "invoice kept": (lambda: kept(invoiced("03-05").cancel().run("03-10")), "due on 28 February"),
    "ended while pending": (
        lambda: ann(policy={"pending_grace": "P2D"}, billing=PENDING).run("03-04"),
        "do not pay a second time",
    ),
    "ran out": (lambda: ann().at("02-10").cancel().run("03-02"), "not be billed again"),
    "renewal": (lambda: ann(policy=REMINDED).run("02-23"), "On 28 February 2027 at 22:00"),
    "trial": (
        lambda: ann(policy=REMINDED, trial_ends_at=day("02-15")).run("02-09"),
        "trial ends, on 14 February 2027",
    ),
    "pause": (paused, "pause ends, on 31 March 2027"),
    "price": (repriced, "will be 39.00 EUR. It was 29.00 EUR."),
    "cancelled": (lambda: ann().at("02-10").cancel(), "ends on 28 February 2027"),
    "cancelled in grace": (lambda: declined("03-03").cancel(), "your access has ended"),
    "will end": (lambda: ann(policy=REMINDED).cancel().run("02-23"), "Keep my subscription"),
    "next bill": (
        lambda: kept(ann().at("02-10").cancel()),
        "next bill is 29.00 EUR for Pro, on 28 February 2027",
    ),
    "recovered": (lambda: declined("03-02").record_payment(), "paid until 28 March 2027"),
}  # fmt: skip


def mail(customer, link=LINK, plan="Pro", templates=None, **options):
    """Its newest, as a mail program reads it."""
    settings = Settings(mail_from="Acme <billing@example.com>", mail_templates=templates, **options)
    message = compose(
        customer.letters[-1], customer.subscription, {"pro": plan, "free": "Free"}, link, settings
    )
    return message_from_bytes(message.as_bytes(), policy=policy.default)


def body(message, kind):
    return " ".join(message.get_body([kind]).get_content().split())


@pytest.mark.parametrize("case", SAYS)
def test_each_mail_has_the_amount_the_local_date_and_a_way_to_act(case):
    story, sentence = SAYS[case]
    customer = story()
    for kind in ("plain", "html"):
        said = body(mail(customer), kind)
        assert sentence in said.replace("</p> <p>", " ")
        assert all(each in said for each in ("29.00 EUR", "Hello Ann,", "Acme", LINK))
        assert "link" not in body(mail(customer, link=None), kind)


def test_a_mail_reads_the_same_when_it_is_shown_later():
    customer = declined("03-07 04:00")
    sent, letters = body(mail(customer), "plain"), list(customer.letters)
    customer.record_payment().change(price=19)
    customer.letters = letters
    assert body(mail(customer), "plain") == sent


def test_every_kind_of_mail_has_a_case():
    kinds = {story().letters[-1].kind for story, _ in SAYS.values()}
    assert kinds == set(LetterKind) - {LetterKind.FELL_BACK, LetterKind.NEW_LINK}  # No amount.


@pytest.mark.parametrize(
    ("until", "sentence"),
    [
        ("03-01 04:00", "If it stays unpaid, you move to Free on 7 March"),
        ("03-07 04:00", "still unpaid, so you move to Free on 7 March"),
        ("05-20", "could not collect your payment, so Pro ended on 7 March"),
    ],
)
def test_with_a_fallback_no_mail_says_that_access_ends(until, sentence):
    said = body(mail(falling_back(until)), "plain")
    assert sentence in said
    assert "access" not in said


@pytest.mark.parametrize(
    "name",
    ["Zoë <b>&\r\nBcc: eve@example.com", "=?utf-8?q?a=0D=0ABcc:_eve@example.com?=", "{{ 1 / 0 }}"],
)
def test_a_name_stays_text(name):
    message = mail(ann(owner_name=name).cancel(), plan=name)
    flat = " ".join(name.split())
    assert (message["To"], message["Bcc"]) == ("ann@example.com", None)
    subject = message["Subject"].strip()  # Folding may start it on a line of its own.
    assert subject == f"Your {flat.replace('=?', '= ?')} subscription is cancelled"
    assert f"Hello {flat}," in body(message, "plain")
    assert "<b>" not in body(message, "html")


def test_an_address_that_a_header_would_read_as_another_is_refused():
    with pytest.raises(CannotCompose, match="address"):
        mail(ann(email="=?utf-8?q?eve?=@example.com").cancel())


def test_a_file_takes_the_place_of_ours_and_the_rest_stay(tmp_path):
    (tmp_path / "cancelled.txt").write_text("Tschüss\n\nBis {{ date }}.", encoding="utf-8")
    check_templates(tmp_path)
    message = mail(ann().cancel(), templates=tmp_path)
    assert message["Subject"] == "Tschüss"
    assert "<p>Bis 28 February 2027.</p>" in body(message, "html")


@pytest.mark.parametrize(
    ("name", "source", "problem"),
    [
        ("cancelled.txt", "Bye\n\n{% if %}", "cancelled.txt is broken at line 3"),
        ("cancelled.txt", "Bye\n\n{{ amout }}", "cancelled.txt is broken.*amout"),
        ("layout.html", "{{ boddy }}", "layout.html is broken.*boddy"),
    ],
)
def test_a_broken_template_is_named_with_its_fault(tmp_path, name, source, problem):
    (tmp_path / name).write_text(source)
    with pytest.raises(CannotCompose, match=problem):
        check_templates(tmp_path)
    with pytest.raises(CannotCompose, match=problem):
        mail(ann().cancel(), templates=tmp_path)


def test_a_misnamed_template_is_found(tmp_path):
    (tmp_path / "canceled.txt").write_text("Bye\n\nBye.")
    with pytest.raises(CannotCompose, match=r"canceled\.txt.*one of.*cancelled\.txt"):
        check_templates(tmp_path)


def test_a_copy_of_our_templates_passes_the_check(pytestconfig):
    check_templates(pytestconfig.rootpath / "tasks/delivering/templates")


def test_the_next_bill_names_its_add_ons():
    customer = ann(plans=[pro()], picks=picks(addons={"scan": 2})).at("02-10").cancel()
    customer.do(commands.uncancel)
    for kind in ("plain", "html"):
        said = body(mail(customer), kind)
        assert "next bill is 42.00 EUR" in said and "2 x Extra: 12.00 EUR" in said


def test_a_fall_back_from_the_free_plan_says_that_the_add_ons_ended():
    customer = ann(plan="free", plans=[FREE], picks=picks(addons={"scan": 1}), billing=DECLINED)
    customer.subscription.fallback = FREE
    message = mail(customer.run("05-20"))
    assert message["Subject"] == "Your paid add-ons have ended"
    assert "so your paid add-ons ended on" in body(message, "plain")
    assert "To get them back" in body(message, "plain")


def test_a_first_invoice_that_stays_unpaid_says_that_access_has_ended():
    customer = ann(policy={"pending_grace": "P14D"}, pays_by_invoice=True, bill_now=True)
    said = body(mail(customer.run("02-20")), "plain")
    assert "Your access ended on 11 February" in said and "29.00 EUR is still open" in said


@pytest.mark.parametrize("until", ["02-23", "03-02"])
def test_when_cycles_run_out_no_way_back_is_promised_and_the_contact_is_shown(until):
    customer = ann(policy=REMINDED, cycles=1).run(until)
    said = body(mail(customer, support_contact="https://acme.example/help"), "plain")
    assert "contact us at https://acme.example/help" in said
    assert "29.00" not in said and "come back" not in said
