"""A model with its dashboard, taken through rounds as a daemon would, but with no broker."""

import contextlib
import json

import numpy as np

from streamgc import KeyedClustering
from streamgc._model.categories import code_of
from streamgc._records.labelling import label
from streamgc._records.schema import Rows, Schema
from streamgc.kafka._clients.messages import Messages, Partition
from streamgc.kafka._dashboard.monitor import DashboardMetrics
from streamgc.kafka._dashboard.site import Site
from streamgc.kafka._dashboard.tap import Chunk, Tap
from streamgc.kafka._service.http import serving
from streamgc.kafka._service.keyed.ledger import Ledger
from streamgc.kafka._service.round import RoundResults
from tests.kafka.harness import BLOBS

AT = Partition("readings", 0)


class Served:
    def __init__(self, model, hosts=(), field="kind"):
        by = (model.by,) if isinstance(model, KeyedClustering) else ()
        self.model, self.observed = model, Ledger(model, False) if by else model
        self.schema = Schema(("x", "y"), None, None, (".", "."), None, False, by=by)
        self.tap, self.metrics = Tap(field), DashboardMetrics(self.observed)
        self.site = Site(self.metrics, {"title": "readings", "about": "", "field": field}, hosts)
        self.offset = 0

    def round(self, n=0, reasons=(), due=True):
        values = np.resize(BLOBS, (n, 2)) + np.random.default_rng(n).normal(0, 0.5, (n, 2))
        return self.rows(values, reasons=reasons, due=due)

    def rows(self, values, keys=(), reasons=(), due=True):
        rows, n = Rows(np.array(values, float), None, None, {}), len(values)
        if keys:
            codes = list(map(code_of, keys))
            words = dict(zip(codes, keys, strict=True))
            rows = Rows(np.column_stack([values, codes]), None, None, {}, (2,), words)
        labels = label(self.model, self.schema.names, rows, explain_above=self.tap.explain_above)
        payloads = [b'{"kind": "k%d"}' % (i % 3) for i in range(n)]
        offsets, self.offset = range(self.offset, self.offset + n), self.offset + n
        objects = [AT.topic] * n, [None] * n, payloads, [()] * n
        messages = Messages.of_columns(n, *objects, [0] * n, offsets, [0] * n, [0] * n)
        chunks = [Chunk(rows, labels, payloads, np.full(n, due), messages)] if n else []
        digest = self.tap.digest(chunks, self.schema)
        counts = RoundResults(labelled=n * due, rejected=[(None, why) for why in reasons]).counts()
        self.metrics.count_published(counts._replace(digest=digest))
        self.metrics.observe(self.observed, {AT: 7})
        return digest

    def state(self, query=""):
        return json.loads(self.site.answer(f"/state.json{query}", "localhost", "127.0.0.1").body)

    @contextlib.contextmanager
    def address(self):
        self.metrics.faults.clear()
        with serving(self.metrics, "127.0.0.1", 0, self.site) as port:
            yield f"http://127.0.0.1:{port}/"
