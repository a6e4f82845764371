"""Where the MLflow store is, and whether it answers. Nothing here imports MLflow."""

import contextlib
import os
import re
import socket
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import getproxies

PATIENCE = 3.0  # seconds
DEFAULT_EXPERIMENT = "headrace"
SHARED_VIEW = "headrace"  # the name of our choice of columns in the UI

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
        return cls(os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(outputs / "mlflow.db"), outputs)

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
        return str(self.database or re.sub(r"(?<=://).*@|\?.*", "", self.uri))

    def redacted(self, text: str) -> str:
        """A library's message, which may quote the address in any spelling, or only a part of it."""
        found = re.search(r"://[^:/]*:(.*)@", self.uri)
        secrets = [found[1]] if found else []
        secrets += re.findall(r"(?i)(?:password|pwd|token)=([^&;]+)", self.uri)
        for secret in filter(None, secrets):
            for spelling in (secret, unquote(secret), quote(unquote(secret), safe="")):
                text = text.replace(spelling, "***")
        return re.sub(r"(?<=://)\S*@", "", text)

    def obstacle(self) -> str | None:
        """Why logging would hang or fail now. MLflow itself would retry for minutes."""
        try:
            parts = urlsplit(self.uri)
            if self.database and self.database.exists():
                with contextlib.closing(sqlite3.connect(self.database, timeout=PATIENCE)) as connection:
                    connection.execute("BEGIN IMMEDIATE")
            elif parts.scheme in ("http", "https") and parts.scheme not in getproxies():
                port = parts.port or (443 if parts.scheme == "https" else 80)
                socket.create_connection((parts.hostname, port), PATIENCE).close()
        except (OSError, ValueError, sqlite3.Error) as error:
            return self.redacted(str(error))
        return None


def sqlite_uri(path: Path) -> str:
    # Only what would end or escape the path is quoted: MLflow makes the folder from the text as it stands.
    return "sqlite:///" + "".join(quote(letter) if letter in "?%" else letter for letter in path.as_posix())
