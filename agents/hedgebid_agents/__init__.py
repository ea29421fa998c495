"""The agents: a `Provider` sells skills, and a `Consumer` outsources tasks."""

from hedgebid_agents.blocking import outsource
from hedgebid_agents.consumer import Consumer
from hedgebid_agents.handle import TaskHandle
from hedgebid_agents.job import Job, JobFailed
from hedgebid_agents.outcome import Outcome
from hedgebid_agents.provider import Provider
from hedgebid_broker.messages import Call

__all__ = [
    "Call",
    "Consumer",
    "Job",
    "JobFailed",
    "Outcome",
    "Provider",
    "TaskHandle",
    "outsource",
]
