"""A PostgreSQL server of our own, which listens only on a socket in a temporary folder."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

MISSING = "PostgreSQL's hll extension is not installed; Debian has it as postgresql-15-hll"


def find_programs():
    for control in sorted(Path("/usr/share/postgresql").glob("*/extension/hll.control")):
        if (folder := Path("/usr/lib/postgresql", control.parts[-3], "bin")).exists():
            return folder
    return None


@contextlib.contextmanager
def connection_to_new_server():
    user = "nobody" if os.geteuid() == 0 else None  # The server refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [find_programs() / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "--no-sync", "--auth=trust", "--username=test", "-E", "UTF8", "--no-locale")
        settings = f"-k {folder} -p 5432 -c listen_addresses='' -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log", f"{folder}/log", "-o", settings)
        try:
            place = {"host": folder, "hostaddr": "", "port": 5432, "dbname": "postgres"}
            with psycopg.connect(**place, user="test", autocommit=True) as connection:
                connection.execute("create extension hll")
                yield connection
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
