"""W3C trace context, with OpenTelemetry spans in a process that uses OpenTelemetry."""

import contextlib
import re
import sys
from collections.abc import Mapping
from typing import Any

from hedgebid_broker.protocol.messages import TraceContext

_PARENT = re.compile(r"(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}")
_STATE = re.compile(r"[ -~]{1,512}")


def context_of(headers: Mapping[str, str]) -> TraceContext | None:
    """A broken header is ignored, as the standard asks: tracing must not stop a task."""
    parent, state = headers.get("traceparent", ""), headers.get("tracestate", "")
    if not _PARENT.fullmatch(parent):
        return None
    return TraceContext(traceparent=parent, tracestate=state if _STATE.fullmatch(state) else None)


def headers_of(context: TraceContext | None) -> dict[str, str]:
    """The W3C headers of a trace context."""
    return context.model_dump(exclude_none=True) if context else {}


class Span:
    """A span, or without OpenTelemetry just the parent's `headers`, to be passed on."""

    def __init__(self, name: str, kind: str, parent: Mapping[str, str], task: str) -> None:
        self.headers = dict(parent)
        self._span: Any = None
        # Nothing records spans unless the host imported it, and the import is slow.
        if "opentelemetry.trace" not in sys.modules:
            return
        from opentelemetry import trace
        from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

        propagator = TraceContextTextMapPropagator()
        self._span = trace.get_tracer("hedgebid").start_span(
            name,
            propagator.extract(parent) if parent else None,
            kind=trace.SpanKind[kind],
            attributes={"hedgebid.task": task},
        )
        propagator.inject(self.headers, trace.set_span_in_context(self._span))

    def make_current(self) -> None:
        """Make this OpenTelemetry's current span, in a context that is thrown away afterwards."""
        if self._span is not None:
            from opentelemetry import context, trace

            context.attach(trace.set_span_in_context(self._span))

    def end(self, status: str, *, failed: bool, error: BaseException | None = None) -> None:
        """Record the span, once."""
        if self._span is None:
            return
        from opentelemetry.trace import StatusCode

        self._span.set_attribute("hedgebid.status", status)
        if error is not None:
            with contextlib.suppress(Exception):  # Its message may not be printable.
                self._span.record_exception(error)
        if failed:
            self._span.set_status(StatusCode.ERROR, status)
        self._span.end()
        self._span = None
