"""The answer to a checkout."""

from worker.views.base import View


class CheckoutLink(View):
    url: str
