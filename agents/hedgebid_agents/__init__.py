"""The agents: a `Provider` sells skills, and a `Consumer` outsources tasks."""

from hedgebid_agents.consumer.agent import Consumer
from hedgebid_agents.consumer.blocking import outsource
from hedgebid_agents.consumer.chains.outcome import ChainOutcome, StepOutcome
from hedgebid_agents.consumer.chains.steps import Step
from hedgebid_agents.consumer.handle import TaskHandle
from hedgebid_agents.consumer.inquiries.quotes import Quote
from hedgebid_agents.consumer.inquiries.skills import SkillInfo
from hedgebid_agents.consumer.outcome import Outcome
from hedgebid_agents.consumer.stream import Stream, StreamFailed
from hedgebid_agents.consumer.terms import Terms
from hedgebid_agents.provider.agent import Provider
from hedgebid_agents.provider.job import BadRequest, Job, JobFailed
from hedgebid_broker.protocol.messages import Call

__all__ = [
    "BadRequest",
    "Call",
    "ChainOutcome",
    "Consumer",
    "Job",
    "JobFailed",
    "Outcome",
    "Provider",
    "Quote",
    "SkillInfo",
    "Step",
    "StepOutcome",
    "Stream",
    "StreamFailed",
    "TaskHandle",
    "Terms",
    "outsource",
]
