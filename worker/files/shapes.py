"""The names that we and other systems give to columns."""

import re
from dataclasses import dataclass, replace

REQUIRED = ("ExternalReference", "Plan", "Owner", "StartsAt")
BASIC = ("ExternalReference", "Plan", "Owner", "OwnerName", "StartsAt", "NextRenewal", "TimeZone")
# Files had such columns before we read them, so a fault in one only gives a warning.
LENIENT = ("PaymentMethodId", "Email", "Addons", "Locale")
EXPORTED = (
    *BASIC,
    *("Status", "CancelAtPeriodEnd", "Seats", "Amount", "Currency", "BillingCustomerId"),
    *("TrialEndsAt", "CyclesLeft", "PaidUntil", "ResumesAt"),
    *LENIENT,
    *("Discount", "DiscountPeriodsLeft", "PaysByInvoice"),
)
COLUMNS = (*EXPORTED, "EndsAt", "CancelledAt", "Total", "Interval", "IntervalCount")


def simplified(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold().replace("(utc)", "")))


# Names with one meaning, read in any file that lacks our own column.
SYNONYMS = {
    "NextRenewal": "renewaldate nextrenewaldate renewsat renewson nextbillingdate nextbillingat "
    "nextbilledat nextbilldate nextpaymentdate currentperiodend currentperiodendsat currenttermend",
    "Status": "subscriptionstatus",
    "Seats": "quantity qty",
    "Amount": "unitamount unitprice",
    "Currency": "currencycode",
    "TrialEndsAt": "trialend trialenddate",
    "CancelledAt": "canceledat",
    "Email": "customeremail useremail billingemail emailaddress",
}


@dataclass(frozen=True, slots=True)
class Shape:
    """Another system's export. Names are simplified, and separated by spaces."""

    name: str | None
    marks: str  # All of these are in its header.
    columns: dict[str, str]  # Of several, the first cell that is filled counts.
    harmless: str  # They look as if they decide a bill, but the columns above have settled it.
    harmless_if_false: str = ""


# Many home-made tables have Stripe's column names, but customer ids that billing does not know.
LIKE_STRIPE = Shape(
    None,
    marks="id customerid status currentperiodend",
    columns={
        "ExternalReference": "id",
        "Plan": "plan price priceid",
        "Owner": "customerid",
        "OwnerName": "customername customerdescription",
        "BillingCustomerId": "stripecustomerid",
        "StartsAt": "startdate start created",
        "EndsAt": "endedat cancelat",
    },
    harmless="trialstart billingcycleanchor",
)
STRIPE = replace(
    LIKE_STRIPE,
    name="Stripe",
    columns=LIKE_STRIPE.columns | {"BillingCustomerId": "stripecustomerid customerid"},
)
SHAPES = (
    LIKE_STRIPE,
    Shape(
        "WooCommerce",
        marks="subscriptionstatus startdate nextpaymentdate billingperiod",
        columns={
            "ExternalReference": "subscriptionid",
            "Owner": "customerid",
            "StartsAt": "startdate",
            "EndsAt": "enddate",
            "CancelledAt": "cancelleddate",
            "Interval": "billingperiod",
            "IntervalCount": "billinginterval",
            "Total": "ordertotal",
            "Currency": "ordercurrency",
        },
        harmless="cartdiscount cartdiscounttax orderdiscount couponitems feeitems feetotal "
        "feetaxtotal ordertax shippingtax",
        harmless_if_false="requiresmanualrenewal",
    ),
)

_DECIDING_PART = re.compile(
    "status|cancel|churn|renew|expir|terminat|suspen|pause|resum|recurr|quantit|amount|price|"
    "discount|coupon|currenc|interval|frequen|period|cycle|cadence|enddate|billingda|duedate|"
    "k[uü]e?ndig|betrag|preis|anzahl|menge|laufzeit|statut|montant|estado|importe|cantidad"
)
_DECIDING_WORD = re.compile(
    r"\b(end(s|ed|ing)?|until|till|through|thru|valid|next|due|overdue|(un)?paid|hold|trial\w*|"
    r"qty|seats?|licen[cs]es|users|units|total|cost|fees?|rate|charge|mrr|arr|term|billed|"
    r"bill|left|leav(es|ing)|deactivat\w*|unsubscribed|lapsed|frozen|dormant|anchor|"
    r"(in)?active|enabled|disabled|deleted|archived|closed|stop(ped)?|monthly|yearly|annual\w*)\b"
)
# A tax, a number of payments or a billing day, but only if the cell holds one.
_FIGURE_OF_A_BILL = re.compile(
    r"(\w+ )?(tax(es)?|vat|gst|mwst)( (percent\w*|pct|rates))?|"
    r"((payment|billing) )?count|(\w+ )*(install?ments?|occurrences)( \w+)?|"
    r"(number of|num|max|remaining) payments|payments remaining|"
    r"(pay|payment|invoice|debit|collection) ?day|(\w+ )?day of (the )?month"
)
_MERELY_DESCRIBES = re.compile(
    r"\b(e ?mail|address|notes?|comments?|\w*reason|card|last|previous|(period|term) start\w*|"
    r"lifetime (amount|value)|first ?payment ?amount|current billing cycle)\b"
)
_GOES_ON = re.compile(r"renew|recurring|rebill|continu|\b(active|enabled|subscribed)\b")
_NEGATION = re.compile(
    r"disabl|cancel|stop|manual|\b(off|no|not|non|never|don ?t|won ?t|opt(ed)? out)\b|"
    r"(no|non|not|dont)(auto)?renew|renew(al)?off|discontinu"
)


def words_of(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def says_it_renews(name: str) -> bool:
    """Whether true, in a flag column of this name, is the opposite of a cancellation."""
    words = words_of(name)
    return bool(_GOES_ON.search(words)) and not _NEGATION.search(words)


def names_a_figure(name: str) -> bool:
    return bool(_FIGURE_OF_A_BILL.fullmatch(words_of(name)))


def looks_decisive(name: str) -> bool:
    """Whether a column of this name may say who is billed, when or how much."""
    words = words_of(name)
    if _MERELY_DESCRIBES.search(words):
        return False
    return bool(_DECIDING_PART.search(simplified(name)) or _DECIDING_WORD.search(words))
