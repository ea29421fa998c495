"""Real brokers on free loopback ports, started from the configurations in deploy/.

with Mosquitto(tmp_path) as broker:                  # or Nats, or NatsCluster
    broker.add("ocr-1", "provider", skills=["ocr"])
    Provider("ocr-1", url=broker.url_for("ocr-1"))   # or env=os.environ | broker.env("ocr-1")
"""

import os
import re
import signal
import socket
import ssl
import struct
import subprocess
import time
import uuid
from pathlib import Path

import trustme

from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.auth.exports import mosquitto_acl, mosquitto_passwords, nats_users
from hedgebid_broker.embedded.ports import free_port
from hedgebid_broker.embedded.server import nats_program
from tests.support.outside import ROOT, program

DEPLOY = ROOT / "deploy"
LOOPBACK = "127.0.0.1"


class Broker:
    """Starts with the accounts `auctioneer`, `consumer` and `observer`. Methods block.

    `edit` changes a configuration's text, for tests of a broker that is set up badly.
    """

    size = 1
    patience = 90

    def __init__(self, folder, *, tls=False, client_certificates=False, edit=lambda text: text):
        self.folder = Path(folder) / f"{type(self).__name__.lower()}-{uuid.uuid4().hex[:6]}"
        self.accounts = Accounts(self.folder)
        self.tls = tls or client_certificates
        self.client_certificates = client_certificates
        self.edit = edit
        self.ports = [free_port(LOOPBACK) for _ in range(self.size)]
        self.processes = {}
        for role in ("auctioneer", "consumer", "observer"):
            self.accounts.add(role, roles=[role])
        issue_certificates(self.folder, "ca", "broker", "client")

    def __enter__(self):
        try:
            self._export()
            for node in range(self.size):
                self._configure(node)
                self._launch(node)
            self.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exc_info):
        for node in list(self.processes):
            self.kill(node)

    @property
    def url(self):
        """Every node, without credentials."""
        return self._url("", range(self.size))

    def url_for(self, name, node=None):
        nodes = range(self.size) if node is None else [node]
        return self._url(f"{name}:{self.password(name)}@", nodes)

    def password(self, name):
        return self.accounts.read()[name].password

    def env(self, name):
        """What a process needs in its environment to connect as this account."""
        secret = {"HEDGEBID_USER": name, "HEDGEBID_PASSWORD": self.password(name)}
        return {"HEDGEBID_URL": self.url} | secret | self.tls_env

    @property
    def tls_env(self):
        files = {"HEDGEBID_CA_FILE": "ca.pem"} if self.tls else {}
        if self.client_certificates:
            files |= {"HEDGEBID_CERT_FILE": "client.pem", "HEDGEBID_KEY_FILE": "client.key"}
        return {variable: str(self.folder / name) for variable, name in files.items()}

    def add(self, names, *roles, skills=None):
        """Add one account or a list of them, before the start or while running."""
        for name in [names] if isinstance(names, str) else names:
            self.accounts.add(name, roles=roles, skills=skills)
        self.reload()

    def reload(self):
        """Apply changes made through `accounts`."""
        self._export()
        for node, process in self.processes.items():
            before = self.log(node).count(self.reloaded)
            process.send_signal(signal.SIGHUP)
            self._wait(lambda n=node, b=before: self.log(n).count(self.reloaded) > b, node)

    def kill(self, node=0):
        process = self.processes.pop(node)
        process.kill()
        process.wait()

    def start(self, node=0):
        """Start a killed node again, on the same port."""
        self._launch(node)
        self.wait_until_ready()

    def restart(self, node=0):
        self.kill(node)
        self.start(node)

    def wait_until_ready(self):
        for node in self.processes:
            self._wait(lambda n=node: self._answers(n), node)

    def log(self, node=0):
        return (self.folder / f"{node}.log").read_text(errors="replace")

    def _url(self, credentials, nodes):
        hosts = ",".join(f"{LOOPBACK}:{self.ports[node]}" for node in nodes)
        return f"{'mqtts' if self.tls else 'mqtt'}://{credentials}{hosts}"

    def _launch(self, node):
        with (self.folder / f"{node}.log").open("ab") as log:
            self.processes[node] = subprocess.Popen(
                self._command(node), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def _write_config(self, path, text):
        text = self.edit(text).replace("0.0.0.0", LOOPBACK)
        path.write_text(text)

    def _wait(self, condition, node):
        give_up = time.monotonic() + self.patience
        while not condition():
            if self.processes[node].poll() is not None or time.monotonic() > give_up:
                raise RuntimeError(f"the broker is not ready:\n{self.log(node)[-3000:]}")
            time.sleep(0.01)

    def _answers(self, node):
        """Whether a login is accepted, which in a cluster takes an elected leader."""
        fields = ("MQTT", uuid.uuid4().hex, "observer", self.password("observer"))
        protocol, *rest = (struct.pack("!H", len(text)) + text.encode() for text in fields)
        body = protocol + b"\x04\xc2\x00\x1e" + b"".join(rest)
        try:
            with self._dial(node) as link:
                link.sendall(bytes([0x10, len(body)]) + body)
                return link.recv(4) == b"\x20\x02\x00\x00"
        except OSError:
            return False

    def _dial(self, node):
        link = socket.create_connection((LOOPBACK, self.ports[node]), timeout=10)
        if not self.tls:
            return link
        context = ssl.create_default_context(cafile=self.folder / "ca.pem")
        context.load_cert_chain(self.folder / "client.pem", self.folder / "client.key")
        return context.wrap_socket(link, server_hostname=LOOPBACK)


class Mosquitto(Broker):
    reloaded = "Reloading config"

    def _command(self, node):
        return [program("mosquitto"), "-c", str(self.folder / "mosquitto.conf")]

    def _export(self):
        (self.folder / "passwords").write_text(mosquitto_passwords(self.accounts.active()))
        (self.folder / "acl").write_text(mosquitto_acl(self.accounts.active()))

    def _configure(self, node):
        used, spare = self.ports[node], free_port(LOOPBACK)
        plain, secure = (spare, used) if self.tls else (used, spare)
        text = adapted(
            "mosquitto/mosquitto.conf",
            {
                "listener 1883": f"listener {plain}",
                "listener 8883": f"listener {secure}",
                "require_certificate false": f"require_certificate {_flag(self)}",
                "/etc/mosquitto/hedgebid": str(self.folder),
            },
        )
        # Started by root, it would change to a user who cannot read the test's folder.
        stay_root = "user root\n" if os.geteuid() == 0 else ""
        self._write_config(self.folder / "mosquitto.conf", stay_root + text)


class Nats(Broker):
    reloaded = "Reloaded server configuration"
    entry = "nats.conf"

    def _command(self, node):
        return [nats_program(), "-c", str(self._home(node) / self.entry)]

    def _home(self, node):
        home = self.folder / f"node-{node}"
        home.mkdir(exist_ok=True)
        return home

    def _export(self):
        users = nats_users(self.accounts.active())
        for node in range(self.size):
            (self._home(node) / "users.conf").write_text(users)

    def _configure(self, node):
        text = adapted(
            "nats/nats.conf",
            {
                "server_name: nats-1": f"server_name: nats-{node + 1}",
                ':4222"': ':-1"',
                ':8883"': f':{self.ports[node]}"',
                "verify: false": f"verify: {_flag(self)}",
                "/var/lib/nats": str(self._home(node)),
                "/etc/nats": str(self.folder),
            },
        )
        if not self.tls:
            text = re.sub(r"tls \{.*?\}", "", text, flags=re.DOTALL)
        self._write_config(self._home(node) / "nats.conf", text)


class NatsCluster(Nats):
    """Nodes 0, 1 and 2. It takes a few seconds to elect its leaders."""

    size = 3
    entry = "cluster.conf"

    def __init__(self, folder, **options):
        super().__init__(folder, **options)
        self.route_ports = [free_port(LOOPBACK) for _ in range(self.size)]
        issue_certificates(self.folder, "node-ca", "node")

    def _configure(self, node):
        super()._configure(node)
        routes = {
            f"nats-{peer + 1}.internal:6222": f"{LOOPBACK}:{port}"
            for peer, port in enumerate(self.route_ports)
        }
        own = {':6222"': f':{self.route_ports[node]}"', "/etc/nats": str(self.folder)}
        self._write_config(
            self._home(node) / self.entry, adapted("nats/cluster.conf", routes | own)
        )


def issue_certificates(folder, authority, *holders, hosts=(LOOPBACK,)):
    """Writes <authority>.pem, and <holder>.pem and <holder>.key for each holder."""
    ca = trustme.CA()
    ca.cert_pem.write_to_path(folder / f"{authority}.pem")
    for holder in holders:
        issued = ca.issue_cert(*hosts)
        issued.cert_chain_pems[0].write_to_path(folder / f"{holder}.pem")
        issued.private_key_pem.write_to_path(folder / f"{holder}.key")


def _flag(broker):
    return str(broker.client_certificates).lower()


def adapted(name, replacements):
    """The text of a file in deploy/, with its ports and paths replaced."""
    text = (DEPLOY / name).read_text()
    for old, new in replacements.items():
        assert old in text, f"deploy/{name} no longer has {old!r}"
        text = text.replace(old, new)
    return text
