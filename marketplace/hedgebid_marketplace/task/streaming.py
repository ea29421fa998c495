"""A result in chunks: the first chunk wins the task, and the rest are passed on unstored."""

from hedgebid_broker.protocol.messages import Ack, Chunks
from hedgebid_marketplace.task import watchdog
from hedgebid_marketplace.task.context import StepContext
from hedgebid_marketplace.task.state import HireState, StreamState, Task

MAX_SILENCE = 30.0
MAX_DURATION = 3600.0


def take_chunks(ctx: StepContext, hire: HireState, chunks: Chunks) -> None:
    """Pass chunks on to the consumer. The first to send any wins the task."""
    task = ctx.task
    if hire.work == "running" and task.request.stream and chunks.first == 0:
        _begin(ctx, hire)
    if hire.work != "streaming" or task.stream is None:
        return
    if not all(item.is_readable for item in chunks.items):
        _break(ctx, hire, "a chunk is not valid base64")
        return
    sent = chunks.first + len(chunks.items)
    if sent > task.stream.sent:
        task.stream.sent, task.stream.moved_at = sent, ctx.now
    ctx.tell_consumer(chunks.model_copy(update={"task": task.request.task}))


def take_ack(ctx: StepContext, ack: Ack) -> None:
    """Pass the reader's position on, which lets the provider send more."""
    task, stream = ctx.task, ctx.task.stream
    if stream is None:
        return
    if ack.received > stream.received or ack.limit > stream.limit:
        stream.moved_at = ctx.now
        stream.received = max(stream.received, ack.received)
        stream.limit = max(stream.limit, ack.limit)
    for hire in task.having("streaming"):
        ctx.tell(hire.address, Ack(task=task.key, received=stream.received, limit=stream.limit))


def advance(ctx: StepContext, stream: StreamState) -> None:
    """End a stream that has been silent, unread or open for too long."""
    task = ctx.task
    streaming = task.having("streaming")
    silence, duration = _limits(task)
    if not streaming:
        # Another provider's output is never joined to what the consumer already has.
        watchdog.end(ctx, "failed", "stream_broken")
    elif ctx.now < stream.check_at:
        pass
    elif ctx.now >= stream.began + duration:
        error = f"its stream took more than {duration:g} s"
        if task.request.max_duration and task.request.max_duration < MAX_DURATION:
            # The consumer chose this limit, and the provider was never told of it.
            streaming[0].error = error
            watchdog.end(ctx, "failed", "stream_broken")
        else:
            _break(ctx, streaming[0], error)
    elif ctx.now < stream.moved_at + silence:
        stream.check_at = min(stream.moved_at + silence, stream.began + duration)
    elif stream.received < stream.sent or stream.sent >= stream.limit:
        watchdog.end(ctx, "cancelled", "slow_reader")
    else:
        _break(ctx, streaming[0], f"its stream was silent for {silence:g} s")


def _begin(ctx: StepContext, winner: HireState) -> None:
    task = ctx.task
    winner.work, winner.ended_at = "streaming", ctx.now
    task.stream = StreamState(winner.provider, ctx.now, ctx.now, ctx.now + min(_limits(task)))
    ctx.effects.store = True
    ctx.report("answered", winner.provider)
    watchdog.stop_hiring(ctx, "completed")
    ctx.tell_consumer(ctx.accepted())


def _break(ctx: StepContext, hire: HireState, error: str) -> None:
    watchdog.fail(ctx, hire, "failed", error)
    watchdog.cancel(ctx, hire, "failed")
    watchdog.end(ctx, "failed", "stream_broken")


def _limits(task: Task) -> tuple[float, float]:
    return task.request.max_silence or MAX_SILENCE, task.request.max_duration or MAX_DURATION
