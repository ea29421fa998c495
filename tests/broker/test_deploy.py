"""The files in deploy/, checked without a container engine or a service manager."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
import yaml

from hedgebid.cli import build_app
from hedgebid_broker.auth.exports import packet_limit
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD
from tests.support.brokers import DEPLOY
from tests.support.outside import ROOT, program

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
UNITS = sorted((DEPLOY / "systemd").iterdir())


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def parse(arguments):
    """Raises if hedgebid would not accept these arguments."""
    name, *rest = arguments
    typer.main.get_command(build_app(name)).commands[name].make_context(name, rest)


def test_the_compose_file_follows_the_specification():
    checker = (sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec")
    checked = run(*checker, DEPLOY / "compose.yaml")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    if shutil.which("docker") and run("docker", "compose", "version").returncode == 0:
        environment = os.environ | {"STATE_OWNER": "1:1"}
        checked = run("docker", "compose", "config", "--quiet", cwd=DEPLOY, env=environment)
        assert checked.returncode == 0, checked.stderr


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_each_service_refers_to_what_exists(name):
    service = COMPOSE["services"][name]
    assert set(service["networks"]) <= set(COMPOSE["networks"])
    for volume in service["volumes"]:
        assert volume.startswith("./") or volume.split(":")[0] in COMPOSE["volumes"]
    for needed in service.get("depends_on", ()):
        assert "healthcheck" in COMPOSE["services"][needed]
        assert set(COMPOSE["services"][needed]["networks"]) & set(service["networks"])
    if "build" in service:
        assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
        parse(shlex.split(service["command"]))


def test_the_image_gets_all_that_the_wheel_is_built_from_and_drops_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copied = {
        name
        for line in re.findall(r"^COPY ([^-].*) \S+$", dockerfile, re.M)
        for name in line.split()
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]}
    assert copied == needed | {"requirements.lock"} | {Path(each).parts[0] for each in packages}
    assert all((ROOT / name).exists() for name in copied)
    assert copied == set(
        re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)
    )
    assert re.search(r"^USER [1-9]", dockerfile, re.M)


def test_systemd_accepts_the_units(tmp_path):
    copies = [tmp_path / unit.name.replace("@", "@zip-1") for unit in UNITS]
    for unit, copy in zip(UNITS, copies, strict=True):
        text = unit.read_text().replace("/opt/hedgebid", sys.prefix)
        copy.write_text(text.replace("/bin/kill", sys.executable))  # which need not be installed
    checked = run(program("systemd-analyze"), "verify", *copies)
    # It only warns of a misspelt key, and also reports on the machine's own units.
    assert (checked.returncode, "hedgebid" in checked.stderr) == (0, False), checked.stderr


@pytest.mark.parametrize("unit", [u for u in UNITS if "nats" not in u.name], ids=lambda u: u.name)
def test_each_unit_runs_a_command_that_exists(unit):
    text = unit.read_text()
    example = re.search(r"OPTIONS=(--skill.*)", text)
    line = re.search(r"^ExecStart=\S+ (.*)", text, re.M)[1]
    parse(shlex.split(line.replace("$OPTIONS", example[1] if example else "")))


@pytest.mark.parametrize("name", ["mosquitto/mosquitto.conf", "nats/nats.conf"])
def test_the_brokers_carry_the_default_payload_limit(name):
    stated = re.search(r"^max_(?:packet_size|payload:) (\d+)", (DEPLOY / name).read_text(), re.M)
    assert int(stated[1]) == packet_limit(DEFAULT_MAX_PAYLOAD)


def test_an_agents_certificate_cannot_pass_for_the_brokers(tmp_path):
    openssl = program("openssl")
    for arguments in ["broker", "market.example", "127.0.0.1", "::1"], ["ann"]:
        run(DEPLOY / "certificate.sh", tmp_path, *arguments, check=True)

    def valid(name, *checks):
        command = (openssl, "verify", "-x509_strict", "-CAfile", "ca.pem", *checks, f"{name}.pem")
        return run(*command, cwd=tmp_path).returncode == 0

    assert valid("broker", "-purpose", "sslserver", "-verify_hostname", "market.example")
    assert valid("broker", "-purpose", "sslclient", "-verify_ip", "::1")
    assert valid("ann", "-purpose", "sslclient")
    assert not valid("ann", "-purpose", "sslserver")
    assert {key.stat().st_mode & 0o777 for key in tmp_path.glob("*.key")} == {0o600}


@pytest.mark.parametrize("arguments", [[], ["ca"], ["../x"], ["broker", "a,DNS:b"]])
def test_the_certificate_script_refuses_bad_names(arguments, tmp_path):
    assert run(DEPLOY / "certificate.sh", tmp_path / "ca", *arguments).returncode == 2
    assert not (tmp_path / "ca").exists()
