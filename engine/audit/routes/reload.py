"""Tables from before and after a reload differ by the records that were corrected."""

from collections.abc import Iterator

from engine.audit.routes.client import Client
from engine.audit.routes.protocol import NotTried, Route
from engine.audit.routes.records import Records
from engine.audit.routes.scoring import Trial


class Reload(Route):
    name = "reload"
    title = "Tables from before and after a reload"
    recovers = "the categories of a corrected record"
    most_queries = 0

    def attempt(self, client: Client, records: Records) -> Iterator[Trial]:
        raise NotTried("It cannot be tried on one version. Publishing another says how many records differ.")
