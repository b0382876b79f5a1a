"""An owner gets each discount once, on whichever subscription."""

from domain.catalog.terms import Picks
from domain.errors import Conflict
from domain.renewal.discounts import NONE_OFFERED, Offered
from persistence import catalog
from persistence.subscriptions import discounts
from tasks.runtime.work import Work


def offered_to(work: Work, owner_id: str, picks: Picks) -> Offered:
    """The catalog's discounts, if the request names one. It is refused if they have had that."""
    if picks.discount is None:
        return NONE_OFFERED
    if earlier := discounts.lock_and_find(work.db, owner_id, picks.discount):
        message = f"This customer has had this discount, on subscription {earlier}."
        raise Conflict("discount_used", message, "Discount")
    return catalog.stored_discounts(work.db)
