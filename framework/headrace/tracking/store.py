"""Where the MLflow store is, and whether it answers. Nothing here imports MLflow."""

import contextlib
import os
import re
import socket
import sqlite3
import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, quote_plus, unquote, unquote_plus, urlsplit
from urllib.request import getproxies

PATIENCE = 3.0  # seconds
DEFAULT_EXPERIMENT = "headrace"
SHARED_VIEW = "headrace"  # the name of our choice of columns in the UI
DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"  # in the folder `outputs`

_PORTS = {"http": 80, "https": 443}
_SQL_SERVERS = ("postgresql", "mysql", "mssql")
_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def environment() -> dict[str, str]:
    """For any process that imports MLflow."""
    return _DEFAULTS | dict(os.environ) | {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}


@dataclass(frozen=True)
class Store:
    uri: str
    outputs: Path

    @classmethod
    def locate(cls, outputs: str | Path) -> "Store":
        outputs = Path(outputs).expanduser().absolute()
        return cls(os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(outputs / DATABASE), outputs)

    @property
    def database(self) -> Path | None:
        if not self.uri.startswith("sqlite:///"):
            return None
        return Path(unquote(self.uri.removeprefix("sqlite:///").partition("?")[0])).absolute()

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://", "databricks"))

    @property
    def shown(self) -> str:
        """Without any password."""
        return str(self.database or self.redacted(re.sub(r"(?<=://).*@|\?.*", "", self.uri)))

    def redacted(self, text: str) -> str:
        return redacted(text, self.uri)

    def obstacle(self) -> str | None:
        """Why logging would hang or fail now. MLflow itself would retry for minutes."""
        try:
            parts = urlsplit(self.uri)
            if self.database and self.database.exists():
                with contextlib.closing(sqlite3.connect(self.database, timeout=PATIENCE)) as connection:
                    connection.execute("BEGIN IMMEDIATE")
            elif parts.scheme in _PORTS and parts.scheme not in getproxies():
                socket.create_connection((parts.hostname, parts.port or _PORTS[parts.scheme]), PATIENCE).close()
            elif parts.scheme.startswith(_SQL_SERVERS):
                _try_database(self.uri)
        except Exception as error:  # each database's driver has errors of its own
            return self.redacted(str(error).partition("\n")[0].rstrip(". ")) or type(error).__name__
        return None

    def follow_move(self) -> None:
        """MLflow stores whole paths, so point those of a moved `outputs` folder at where their files now are."""
        home = self.outputs / ARTIFACTS
        if self.database != self.outputs / DATABASE or not home.is_dir():
            return
        with contextlib.closing(sqlite3.connect(self.database, timeout=PATIENCE)) as connection, connection:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                elsewhere = f"SELECT DISTINCT {column} FROM {table} WHERE instr({column}, ?) != 1"
                for (old,) in connection.execute(elsewhere, [home.as_uri()]).fetchall():
                    if found := re.fullmatch(rf"file:.*/{ARTIFACTS}(/\w+/artifacts)?", old):
                        new = home.as_uri() + (found[1] or "")
                        connection.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = ?", [new, old])


def redacted(text: str, address: str) -> str:
    """A library's message, which may quote the address in any spelling, or only a part of it."""
    found = re.search(r"://[^:/]*:(.*)@", address)
    secrets = [found[1]] if found else []
    for spelling in (address, unquote(address), unquote_plus(address)):
        for braced, bare in re.findall(
            r"(?i)(?:password|passwd|pwd|token)=(?:\{((?:\}\}|[^}])*)\}|([^&;]+))", spelling
        ):
            secrets.append(braced or bare)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        for spelling in (secret, unquote(secret), quote(unquote(secret), safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return re.sub(r"(?<=://)\S*@", "", text)


def _try_database(address: str) -> None:
    """One attempt, in a thread that can be left behind: a server that is down may never answer."""
    from sqlalchemy import NullPool, create_engine

    engine, attempt = create_engine(address, poolclass=NullPool), Future[None]()

    def connect() -> None:
        try:
            attempt.set_result(engine.connect().close())
        except Exception as error:
            attempt.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not wait([attempt], 2 * PATIENCE).done:
        raise TimeoutError("it gave no answer")
    attempt.result()


def sqlite_uri(path: Path) -> str:
    # Only what would end or escape the path is quoted: MLflow makes the folder from the text as it stands.
    return "sqlite:///" + "".join(quote(letter) if letter in "?%" else letter for letter in path.as_posix())
