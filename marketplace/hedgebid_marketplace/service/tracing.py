"""An OpenTelemetry span for each auction, in a process that uses OpenTelemetry."""

import sys
import time

from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.task import Task


class AuctionSpans(Observer):
    """A child of the consumer's span. Whoever reads traces must learn no bid, so it holds none."""

    def solved(self, task: Task, seconds: float) -> None:
        # Nothing records spans unless the host imported it, and the import is slow.
        if "opentelemetry.trace" not in sys.modules:
            return
        from opentelemetry import trace
        from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

        parent = task.request.trace.model_dump(exclude_none=True) if task.request.trace else {}
        # A later round reuses the bids, so only the first one includes the wait for them.
        waits = () if task.rounds else task.waits
        bidding = sum(wait.ended - wait.began for wait in waits if wait.cause == "bids")
        ended = time.time_ns()
        trace.get_tracer("hedgebid").start_span(
            f"auction {task.skill}",
            TraceContextTextMapPropagator().extract(parent),
            attributes={
                "hedgebid.task": task.key,
                "hedgebid.skill": task.skill,
                "hedgebid.mechanism": task.rules.mechanism,
                "hedgebid.round": task.rounds + 1,
                "hedgebid.solve_seconds": seconds,
            },
            start_time=ended - round((bidding + seconds) * 1e9),
        ).end(ended)
