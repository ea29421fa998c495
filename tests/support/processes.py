"""Real processes for tests, each with its own market folder, ended by id when the test is over.

with Processes(tmp_path) as processes:
    processes.up()
    processes.provide("zip-1", "gzip", 0.1, "gzip", "-c")
    done = processes.ask("gzip", b"text")
"""

import contextlib
import os
import re
import subprocess
import sys
import threading
import time
from signal import SIGTERM

import psutil

HEDGEBID = (sys.executable, "-m", "hedgebid")
PATIENCE = 120


class Process:
    """A running command whose output is gathered in `stdout` and `stderr`, as lists of lines."""

    def __init__(self, arguments, env, stdin=subprocess.DEVNULL):
        self.popen = subprocess.Popen(
            [str(argument) for argument in arguments],
            env=env,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        self.pid = self.popen.pid
        self.stdout, self.stderr = [], []
        self._changed = threading.Condition()
        self._open_pipes = 2
        for pipe, lines in (self.popen.stdout, self.stdout), (self.popen.stderr, self.stderr):
            threading.Thread(target=self._gather, args=(pipe, lines), daemon=True).start()

    def _gather(self, pipe, lines):
        with pipe:
            for line in pipe:
                with self._changed:
                    lines.append(line.decode(errors="replace"))
                    self._changed.notify_all()
        with self._changed:
            self._open_pipes -= 1
            self._changed.notify_all()

    @property
    def output(self):
        return "".join(self.stdout + self.stderr)

    def wait_for(self, pattern, *, on="stdout", timeout=PATIENCE):
        """The first match of the pattern in a line of "stdout" or "stderr", past or future."""

        def match():
            return next(filter(None, (re.search(pattern, s) for s in getattr(self, on))), None)

        with self._changed:
            self._changed.wait_for(lambda: match() or not self._open_pipes, timeout)
            found = match()
        assert found, f"no {pattern!r} on {on} of {self.popen.args}:\n{self.output}"
        return found

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        """The exit status, once the output is complete."""
        status = self.popen.wait(timeout)
        with self._changed:
            self._changed.wait_for(lambda: not self._open_pipes, 2)
        return status

    def stop(self, number=SIGTERM, timeout=PATIENCE):
        self.signal(number)
        return self.wait(timeout)

    def descendants(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            if self.popen.poll() is None:
                return psutil.Process(self.pid).children(recursive=True)
        return []

    def kill(self):
        """SIGKILL for it and all below it. For a crash of it alone, use `stop(SIGKILL)`."""
        descendants = self.descendants()
        self.popen.kill()
        for process in descendants:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()


class Processes:
    """Starts commands that share one market folder, `folder / "market"`."""

    def __init__(self, folder, **env):
        self.market = folder / "market"
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("HEDGEBID_")}
        self.env |= {"HEDGEBID_DIR": str(self.market), "OMP_NUM_THREADS": "1", **env}
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.kill()

    def start(self, *arguments, ready=r"\bready\b", on="stdout", env=None, **options):
        """Start any command, and wait for its ready line unless `ready` is None."""
        process = Process(arguments, self.env | (env or {}), **options)
        self._started.append(process)
        if ready:
            process.wait_for(ready, on=on)
        return process

    def hedgebid(self, *arguments, **options):
        return self.start(*HEDGEBID, *arguments, **options)

    def up(self, *arguments, **options):
        return self.hedgebid("up", *arguments, **options)

    def provide(self, name, skill, cost, *command, flags=(), **options):
        terms = ("--name", name, "--skill", skill, "--cost", cost, *flags)
        return self.hedgebid("provide", *terms, "--", *command, **options)

    def run(self, *arguments, input=b"", env=None, timeout=PATIENCE):
        """Run `hedgebid ARGUMENTS` to its end. Its output is bytes."""
        return subprocess.run(
            [*HEDGEBID, *map(str, arguments)],
            input=input,
            env=self.env | (env or {}),
            capture_output=True,
            timeout=timeout,
        )

    def ask(self, skill, payload, *flags, value=10, deadline=30, max_price=1, **options):
        terms = ("--value", value, "--deadline", deadline, "--max-price", max_price)
        return self.run("ask", skill, *terms, *flags, input=payload, **options)


def eventually(condition, timeout=30):
    """For facts that announce themselves to nobody, such as a file or the end of a process."""
    ends = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < ends, f"still not true after {timeout} s"
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
