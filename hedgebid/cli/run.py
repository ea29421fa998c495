from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_agents import Provider


def command(
    target: Annotated[
        str,
        typer.Argument(metavar="MODULE:PROVIDER", help="A module, and a Provider's name in it."),
    ],
    reload: Annotated[
        bool, typer.Option("--reload", help="Drain and start again when a Python file changes.")
    ] = False,
    app_dir: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Where MODULE is looked for first, and what is watched."),
    ] = Path(),
    log_level: Annotated[
        str, typer.Option(envvar="HEDGEBID_LOG_LEVEL", help="debug, info, warning or error.")
    ] = "info",
) -> None:
    """Run a provider that is written in Python.

    SIGINT or SIGTERM lets running hires finish, and a second one stops at once.

    Example: hedgebid run worker:provider --reload
    """
    from hedgebid_agents.signals import run_own_loop, serve_until_stopped
    from hedgebid_broker.errors import HedgebidError
    from hedgebid_broker.logs import log_to_stderr
    from hedgebid_broker.processes import settle_collector

    try:
        log_to_stderr(log_level)
    except ValueError as error:
        fail(error)
    if not app_dir.is_dir():
        fail(f"--app-dir {str(app_dir)!r} is no folder")
    folder, module, attribute = _split(target, app_dir.resolve())
    if reload:
        from hedgebid.cli._reloading import run_and_reload

        arguments = [f"{module}:{attribute}", f"--app-dir={folder}", f"--log-level={log_level}"]
        run_own_loop(run_and_reload(["-m", "hedgebid", "run", *arguments], folder))
        return
    provider = _load(folder, module, attribute)
    ready = f"{provider.name} is ready to provide {', '.join(provider.skills)}"
    settle_collector()
    try:
        run_own_loop(serve_until_stopped(provider, on_ready=lambda: print(ready, flush=True)))
    except (HedgebidError, ValueError) as error:
        fail(error)


def _split(target: str, folder: Path) -> tuple[Path, str, str]:
    """The folder to import from, the module and the attribute. A file's path is a module too."""
    module, _, attribute = target.rpartition(":")
    if module.endswith(".py") and (file := folder / module).is_file():
        folder, module = file.parent, file.stem
    if not (all(module.split(".")) and all(map(str.isidentifier, attribute.split(".")))):
        fail(f"{target!r} must be MODULE:PROVIDER, such as worker:provider for worker.py")
    return folder, module, attribute


def _load(folder: Path, name: str, attribute: str) -> "Provider":
    import importlib
    import operator
    import sys
    import traceback

    from hedgebid_agents import Provider
    from hedgebid_agents.signals import run_later

    sys.path.insert(0, str(folder))
    importing = run_later.set(True)
    try:
        module = importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            fail(f"there is no module {name!r} in {folder} or on Python's path: see --app-dir")
        traceback.print_exc()
        fail(f"the module {name!r} could not be imported: see the error above")
    finally:
        run_later.reset(importing)
    found = [key for key, value in vars(module).items() if isinstance(value, Provider)]
    hint = f"try {name}:{found[0]}" if found else 'make one with `provider = Provider("NAME")`'
    try:
        provider = operator.attrgetter(attribute)(module)
    except AttributeError:
        fail(f"the module {name!r} has no {attribute!r}: {hint}")
    if not isinstance(provider, Provider):
        fail(f"{name}:{attribute} is a {type(provider).__name__}, not a Provider: {hint}")
    return provider
