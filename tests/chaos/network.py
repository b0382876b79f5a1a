"""How each process reaches the servers. Only what the run's faults need is set up.

Worker a, beat and the API find the primary and the master themselves, from a list of hosts and
from Sentinel. Worker b has one address for each server, as behind a load balancer.
"""

from contextlib import ExitStack, closing
from urllib.parse import urlsplit

from tests.chaos.relay import Relay
from tests.chaos.replicas import Sentinel, Standby

# The product's own add up to 25 s. These are shorter in step with the run's lease.
_KEEPALIVES = "keepalives_idle=1&keepalives_interval=1&tcp_user_timeout=3000&connect_timeout=2"


def _through(relay, url):
    return url.replace(f":{urlsplit(url).port}", f":{relay.port}")


class Network(ExitStack):
    def __init__(self, servers, billing, needs):
        super().__init__()
        self._servers, self._billing = servers, billing
        self.standby = self._own(Standby(servers)) if "standby" in needs else None
        self.sentinel = self._own(Sentinel(servers)) if "sentinel" in needs else None
        self.database_url = (self.standby or servers.postgres).url()
        self.broker_url = (self.sentinel or servers.broker).url()
        targets = {
            "database": lambda: servers.postgres.port,
            "broker": lambda: servers.broker.port,
            "billing": lambda: billing.server_port,
        }
        is_relayed = needs & {"relays", "standby", "sentinel"}
        self.relays = {name: self._own(Relay(to)) for name, to in targets.items() if is_relayed}

    def relayed_environment(self):
        if not self.relays:
            return {}
        database = _through(self.relays["database"], self._servers.postgres.url())
        settings = {
            "database_url": f"{database}?{_KEEPALIVES}",
            "broker_url": _through(self.relays["broker"], self._servers.broker.url()),
        }
        for name, value in self._billing.settings.items():
            if str(value).startswith("http://"):
                settings[name] = _through(self.relays["billing"], value)
        return {f"RENEWALS_{name.upper()}": value for name, value in settings.items()}

    def _own(self, part):
        return self.enter_context(closing(part))
