"""The operator's settings: defaults, under a TOML file, under HEDGEBID_* variables."""

import os
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.folder import market_folder
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import TaskTerms, explain
from hedgebid_broker.protocol.messages.base import Id
from hedgebid_broker.protocol.messages.terms import Tags
from hedgebid_broker.protocol.model_names import skill_for_model
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD
from hedgebid_broker.variables import VARIABLES
from hedgebid_marketplace.auction import CostPrior, Duration
from hedgebid_marketplace.text_files import TextFileError, read_text, toml_advice

CONFIG_FILE = "market.toml"
_PREFIX = "HEDGEBID_"
# NATS carries at most 64 MiB, and a message may be twice as long as its payload.
_MAX_PAYLOAD_CEILING = 30 << 20

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0)]


class BadSettings(HedgebidError):
    pass


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ProviderSettings(_Section):
    duration: Duration | None = None
    """Pinned: used in place of what the provider declares and of what is learned."""
    cost_prior: CostPrior | None = None
    """Used for this provider in place of the skill's."""
    tags: Tags | None = None
    """Pinned: used in place of all the tags that the provider claims."""


class SkillSettings(_Section, TaskTerms):
    """Each term that is set here is the default for the skill's tasks."""

    model_config = _Section.model_config

    cost_prior: CostPrior | None = None
    """What you believe providers' costs to be. By default uniform from 0 to `max_price`."""
    providers: dict[Id, ProviderSettings] = {}
    """A table for each provider, by its name."""


_NO_SETTINGS = SkillSettings()


class Settings(BaseSettings):
    """The top level of market.toml. Each field's docstring is its entry in the manual."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX,
        env_ignore_empty=True,
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
    )

    database_url: SecretStr | None = None
    """`sqlite:///PATH`, or `postgresql://USER:PASSWORD@HOST/NAME` with the extra `postgres`.
    By default the store is `market.db` in the market's folder."""
    window: Positive = 1.0
    """The longest wait for bids, in seconds, and at most a fifth of the deadline. Bidding closes
    sooner once every live provider has answered."""
    confirm_timeout: Positive = 5.0
    """Seconds after which a hire that its provider has not confirmed is cancelled, unpaid."""
    absence_grace: Positive = 1.0
    """Seconds for which a hired provider may be disconnected before it has failed."""
    lease_seconds: Positive = 3.0
    """How long a silent auctioneer keeps its skills before another takes them."""
    retention_days: Positive = 7.0
    """Days after which an ended task's bids and result are deleted. Its id, its status and the
    ledger stay."""
    require_deposits: bool = False
    """Refuse a task unless its consumer's balance covers the most that it could spend."""
    learn: bool = True
    """Plan with learned durations. If false, the durations that providers declare are believed."""
    max_payload: Annotated[int, Field(gt=0, le=_MAX_PAYLOAD_CEILING)] = DEFAULT_MAX_PAYLOAD
    """The most bytes in a payload or a result. It can be raised to 30 MiB."""
    max_tasks: Count = 10_000
    """The most tasks in flight at one auctioneer."""
    max_tasks_per_account: Count = 2_500
    """The most tasks in flight for one consumer."""
    max_message_rate: Positive = 2_000
    """Messages a second from one account in one role. It may save up five seconds' worth."""
    skills: dict[Id, SkillSettings] = {}
    """A table for each skill, by its name or by the name of a language model."""

    @field_validator("skills", mode="before")
    @classmethod
    def _name_models_as_skills(cls, skills: Any) -> Any:
        if not isinstance(skills, dict):
            return skills
        return {
            skill_for_model(name) if set(str(name)) & set("./:") else name: section
            for name, section in skills.items()
        }

    def skill(self, name: str) -> SkillSettings:
        return self.skills.get(name, _NO_SETTINGS)


def load_settings(config: Path | None = None, **overrides: Any) -> Settings:
    """The file is `config`, or HEDGEBID_CONFIG, or market.toml in the market's folder."""
    named = config or os.environ.get("HEDGEBID_CONFIG")
    path = Path(named) if named else market_folder() / CONFIG_FILE
    try:
        text = read_text(path) if named or path.exists() else ""
    except TextFileError as error:
        raise BadSettings(error) from None
    try:
        from_file = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"{error}. {toml_advice(text, error)}".rstrip()
        raise BadSettings(f"the settings in {path} are not valid TOML: {cause}") from None
    _check_names(from_file, path)
    given = {name: value for name, value in overrides.items() if value is not None}
    try:
        return Settings(**from_file | EnvSettingsSource(Settings)() | given)
    except ValueError as error:
        cause = explain(error) if isinstance(error, ValidationError) else str(error)
        where = f"{path} or " if from_file else ""
        raise BadSettings(f"a setting in {where}a HEDGEBID_ variable is wrong: {cause}") from None


def _check_names(from_file: dict[str, Any], path: Path) -> None:
    known = list(Settings.model_fields)
    if unknown := from_file.keys() - known:
        advice = " or ".join(get_close_matches(min(unknown), known, 1) or known)
        raise BadSettings(f"{path} has an unknown setting, {min(unknown)!r:.80}: use {advice}")
    # Other HEDGEBID_ variables may be the user's own, so only a near miss is noticed.
    variables = [f"{_PREFIX}{name.upper()}" for name in known]
    variables += [name for group in VARIABLES.values() for name in group]
    for variable in os.environ.keys() - variables:
        if variable.startswith(_PREFIX) and (
            meant := get_close_matches(variable, variables, 1, 0.92)
        ):
            get_logger("settings").warning("ignored a variable", name=variable, nearest=meant[0])
