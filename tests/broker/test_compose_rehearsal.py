"""The compose file's services as plain processes, on what its set-up script makes."""

import gzip
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psycopg
import yaml

from hedgebid_broker.embedded.ports import free_port
from tests.support.brokers import DEPLOY, LOOPBACK, adapted
from tests.support.outside import program
from tests.support.postgres import Postgres
from tests.support.processes import Processes

SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def set_up(folder):
    program("openssl")
    shutil.copytree(DEPLOY, folder, ignore=shutil.ignore_patterns("state", ".env"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = {"args": folder / "compose-setup.sh", "env": os.environ | {"PATH": path}}
    subprocess.run(**script, check=True, capture_output=True)
    assert b"exists" in subprocess.run(**script, capture_output=True).stderr


def outside(name, folder):
    """For each path in a service's container, the path here."""
    mounts = [volume.split(":") for volume in SERVICES[name]["volumes"] if volume.startswith(".")]
    return {inside: str(folder / here) for here, inside, _ in mounts}


def replaced(text, replacements):
    for old, new in replacements.items():
        text = text.replace(old, str(new))
    return text


def start_mosquitto(processes, folder, port):
    changes = {
        "/etc/mosquitto/hedgebid": outside("mosquitto", folder)["/etc/mosquitto/hedgebid"],
        "listener 1883": f"listener {free_port(LOOPBACK)}",
        "listener 8883 0.0.0.0": f"listener {port} {LOOPBACK}",
    }
    config = folder / "here.conf"
    config.write_text(
        "user root\n" * (os.geteuid() == 0) + adapted("mosquitto/mosquitto.conf", changes)
    )
    processes.start(program("mosquitto"), "-c", config, ready="running", on="stderr")


def test_the_services_make_a_market_that_outlives_an_auctioneer(tmp_path):
    folder, port = tmp_path / "deploy", free_port(LOOPBACK)
    set_up(folder)
    with Postgres() as database, Processes(tmp_path) as processes:
        with psycopg.connect(database.url, autocommit=True) as admin:
            password = (folder / "state/postgres/password").read_text().strip()
            admin.execute("CREATE DATABASE hedgebid")
            admin.execute(f"ALTER ROLE hedgebid PASSWORD '{password}'")
        start_mosquitto(processes, folder, port)

        def start(name):
            here = outside(name, folder) | {
                "mosquitto:8883": f"{LOOPBACK}:{port}",
                "postgres:5432": f"{LOOPBACK}:{database.port}",
                "/tmp/hedgebid": tmp_path / name,
            }
            env = {key: replaced(text, here) for key, text in SERVICES[name]["environment"].items()}
            http = {"8080": free_port(LOOPBACK), "0.0.0.0": LOOPBACK}
            process = processes.hedgebid(
                *shlex.split(replaced(SERVICES[name]["command"], http)), env=env
            )
            if health := SERVICES[name].get("healthcheck"):
                subprocess.run(
                    [sys.executable, "-c", replaced(health["test"][-1], http)], check=True
                )
            return process

        consumer = {
            "HEDGEBID_URL": f"mqtts://consumer@{LOOPBACK}:{port}",
            "HEDGEBID_PASSWORD_FILE": str(folder / "state/consumer/password"),
            "HEDGEBID_CA_FILE": str(folder / "state/consumer/ca.pem"),
        }
        first = start("auctioneer-1")
        start("zip-cheap")
        start("zip-fast")
        before = processes.ask("gzip", b"before", env=consumer)
        start("auctioneer-2")
        first.kill()
        after = processes.ask("gzip", b"after", env=consumer)
    secrets = [path for path in folder.glob("state/*/pa*") if path.name != "passwords"]
    assert len(secrets) == 6
    assert not any(path.read_text().strip() in first.output for path in secrets)
    assert (before.returncode, after.returncode) == (0, 0), before.stderr + after.stderr
    assert [gzip.decompress(done.stdout) for done in (before, after)] == [b"before", b"after"]
