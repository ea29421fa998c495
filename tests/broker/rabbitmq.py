"""RabbitMQ on loopback, from deploy/'s configuration. `make test-rabbitmq` installs it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

from hedgebid_broker.auth.exports import rabbitmq_definitions
from hedgebid_broker.embedded.ports import free_port
from tests.support.brokers import LOOPBACK, Broker, adapted


def _bin():
    found = shutil.which("rabbitmq-server", path=os.environ.get("RABBITMQ_BIN"))
    if found is None:
        if "RABBITMQ_BIN" in os.environ:
            pytest.fail("RABBITMQ_BIN holds no rabbitmq-server")
        pytest.skip("RabbitMQ is not installed: run `make test-rabbitmq`")
    return Path(found).parent


class RabbitMq(Broker):
    """Add accounts before the start. `edit_definitions` changes the exported rules."""

    patience = 280  # Its first start takes about 20 seconds of CPU.
    edit_definitions = staticmethod(str)

    def __enter__(self):
        self._path = f"{_bin()}{os.pathsep}{os.environ['PATH']}"
        self._epmd_port = free_port(LOOPBACK)
        # Left to itself, Erlang starts a name server that listens everywhere and outlives it.
        epmd = shutil.which("epmd", path=self._path)
        self._epmd = subprocess.Popen([epmd, "-address", LOOPBACK, "-port", str(self._epmd_port)])
        return super().__enter__()

    def __exit__(self, *exc_info):
        super().__exit__()
        self._epmd.kill()
        self._epmd.wait()

    def kill(self, node=0):
        children = psutil.Process(self.processes[node].pid).children(recursive=True)
        super().kill(node)
        for child in children:
            try:
                child.kill()
            except psutil.NoSuchProcess:
                continue

    def _export(self):
        text = rabbitmq_definitions(self.accounts.read().values())
        (self.folder / "definitions.json").write_text(self.edit_definitions(text))

    def _configure(self, node):
        text = adapted(
            "rabbitmq/rabbitmq.conf",
            {":1883": f":{self.ports[node]}", "/etc/rabbitmq/hedgebid": str(self.folder)},
        )
        text = text.replace(":8883", f":{free_port(LOOPBACK)}")
        text += f"distribution.listener.interface = {LOOPBACK}\n"
        self._write_config(self.folder / "rabbitmq.conf", re.sub(r"(?m)^#.*\n", "", text))
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].\n")

    def _command(self, node):
        settings = {
            "PATH": self._path,
            "HOME": self.folder,
            "ERL_EPMD_PORT": self._epmd_port,
            "ERL_EPMD_ADDRESS": LOOPBACK,
            "RABBITMQ_NODENAME": "hedgebid@localhost",
            "RABBITMQ_DIST_PORT": free_port(LOOPBACK),
            "RABBITMQ_CONFIG_FILE": self.folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": self.folder / "plugins",
            "RABBITMQ_MNESIA_BASE": self.folder / "data",
            "RABBITMQ_LOG_BASE": self.folder,
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
        }
        return ["env", *(f"{k}={v}" for k, v in settings.items()), "rabbitmq-server"]
