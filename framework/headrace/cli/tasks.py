"""The tasks other than a run."""

import contextlib
import re
import socket
import sys
import time
from pathlib import Path

from headrace.api import write_sof
from headrace.base import bundled
from headrace.base.errors import HeadraceError, InputError
from headrace.cli.arguments import structured
from headrace.cli.comparing import compare_runs
from headrace.cli.console import for_shell
from headrace.cli.interruption import interruption
from headrace.cli.settings import MEASURED, Settings
from headrace.core import registry
from headrace.core.model import ModelBase
from headrace.files.storage import as_bytes, as_csv, as_text, write_files
from headrace.plans import comparison, tables
from headrace.plans.presentation import findings_class, findings_of
from headrace.plans.results import find_runs
from headrace.plans.saving import read_policy
from headrace.tracking.store import ARTIFACTS, SHARED_VIEW, environment
from headrace.tracking.tracker import tracker_for

_VIEW = f"workflowType=machine_learning&viewStateShareKey={SHARED_VIEW}"


def check(settings: Settings, folder: Path) -> None:
    model = settings.load_model()
    kind = findings_class(model)
    beside = [f"{title}:\n{tables.as_console(table)}" for title, table in kind.beside_record(model).items()]
    print(*kind.description(model), *beside, sep="\n\n", end="\n\n")
    if model.outlook.features:
        print(f"It has: {', '.join(sorted(model.outlook.features))}.")
    for note in sorted(model.notes, key=lambda note: note.warning):  # warnings last, where they are seen
        print(f"{'Warning' if note.warning else 'Note'}: {note.text}")


def template(settings: Settings, folder: Path) -> None:
    kind = "network" if settings.model == registry.built_in("model", "network") else "valley"
    target = Path(settings.out or f"my_{kind}").expanduser()
    sources = sorted(bundled.path("network_template" if kind == "network" else "template").iterdir())
    if taken := [str(target / source.name) for source in sources if (target / source.name).exists()]:
        raise InputError(f"{', '.join(taken)} would be overwritten. Give another folder with out=FOLDER.")
    write_files(target, {source.name: as_text(source.read_text(encoding="utf-8")) for source in sources})
    print(f"Wrote {', '.join(source.name for source in sources)} in {target}. The records are synthetic.")
    print(f"Edit them, then: headrace task=check {for_shell(f'{kind}_file=' + str(target / f'{kind}.yaml'))}")


def decide(settings: Settings, folder: Path) -> None:
    if not settings.policy:
        raise InputError("task=decide needs policy=FOLDER, the folder of an earlier run.")
    if settings.stage is not None and settings.date is not None:
        raise InputError("Give stage= or date=, not both.")
    plan, stage = read_policy(settings.policy), settings.date if settings.stage is None else settings.stage
    if stage is None and not plan.model.labels.stages:
        raise InputError(f"task=decide needs stage=N, from 1 to {plan.model.horizon}: this plan has no dates.")
    figures = {key: structured(getattr(settings, key)) for key in MEASURED if getattr(settings, key) is not None}
    findings = findings_of(plan)
    decision = findings.decide("today" if stage is None else stage, settings.past_inflows, figures)
    write_files(folder, {"decision.csv": as_csv(decision.table)})
    shown = findings.brief(decision.table)
    print(decision.heading)
    print(tables.as_console(tables.with_units(plan.model, shown) if plan.model.labels.seconds else shown))
    print(f"The decision is in {folder / 'decision.csv'}")


def _export_network(model: ModelBase, target: Path) -> None:
    texts = findings_class(model).network_files(model)
    for name, text in texts.items():
        path = target / name
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} would be overwritten. Give another folder with out=FOLDER.")
    write_files(target, {name: as_bytes(text.encode()) for name, text in texts.items()})
    print(f"Wrote {' and '.join(texts)} in {target}.")


def _export_sof(settings: Settings, model: ModelBase, target: Path) -> None:
    path = (
        target
        if target.name.endswith((".json", ".json.gz"))
        else target / (re.sub(r"[^\w-]", "_", model.name) + ".sof.json")
    )
    if (source := settings.model_settings.get("problem_file")) and path.resolve() == Path(
        source
    ).expanduser().resolve():
        raise InputError(f"{path} is the file that was read, and would be overwritten. Give another out=.")
    write_sof(model, path)
    print(f"Wrote {path}.")


def export(settings: Settings, folder: Path) -> None:
    target = Path(settings.out).expanduser() if settings.out else folder
    if settings.format in ("sof", "network"):
        model = read_policy(settings.policy).model if settings.policy else settings.load_model()
        return _export_sof(settings, model, target) if settings.format == "sof" else _export_network(model, target)
    if not settings.policy:
        raise InputError("task=export needs policy=FOLDER, the folder of an earlier run.")
    shown = findings_of(read_policy(settings.policy))
    sheets = {f"{shown.values_name}.csv": shown.values_at(structured(settings.volumes))}
    try:
        sheets["cuts.csv"] = shown.cuts()
    except InputError as error:
        if (target / "cuts.csv").exists():
            raise InputError(
                f"{target} holds another policy's cuts.csv, and this one has none. Give another out=."
            ) from error
        print(error)
    write_files(target, {name: as_csv(sheet) for name, sheet in sheets.items()})
    print(f"Wrote {' and '.join(sheets)} in {target}.")


def _places(settings: Settings) -> list[Path]:
    if not settings.runs:
        raise InputError(f"task={settings.task} needs runs=FOLDER or runs=[FOLDER,FOLDER].")
    places = structured(settings.runs)
    return [Path(place).expanduser() for place in (places if isinstance(places, list) else [places])]


def compare(settings: Settings, folder: Path) -> None:
    print(compare_runs(comparison.read_runs(_places(settings)), folder))


def log(settings: Settings, folder: Path) -> None:
    tracker = tracker_for(settings.store)
    for run in find_runs(_places(settings)):
        if trouble := tracker.send("log_run", folder=run.absolute(), experiment=settings.experiment):
            raise HeadraceError(f"{trouble} {run} is not logged; try again when it is back.")
        print(f"{run} is in MLflow at {tracker.store.shown}")


def ui(settings: Settings, folder: Path) -> None:
    store = settings.store
    if store.is_server:
        print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {store.shown}")
        return
    try:
        socket.create_server(("127.0.0.1", settings.port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {settings.port} is not free ({error}). Give another with port=N.") from error
    trouble, experiment = tracker_for(store).ask("share_view", experiment=settings.experiment)
    if trouble:
        raise HeadraceError(trouble)
    link = f"http://127.0.0.1:{settings.port}/#/experiments/{experiment}/runs?{_VIEW}"
    print(f"The MLflow UI opens in some seconds, and Ctrl-C stops it. The runs are at\n{link}", flush=True)
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(settings.port)]
    command += ["--workers", "1", "--artifacts-destination", str(store.outputs / ARTIFACTS)]
    # Anyone on the machine can read a command line, so the address goes in a variable.
    variables = {"MLFLOW_BACKEND_STORE_URI": store.uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    _serve(command, environment() | variables)


def _serve(command: list[str], variables: dict[str, str]) -> None:
    """Until it ends or we are asked to stop; its own children go with it."""
    import psutil

    server = psutil.Popen(command, env=variables)
    while server.poll() is None and not interruption():
        time.sleep(0.2)
    if not interruption():
        raise HeadraceError("The MLflow server stopped; its own message is above.")
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [*server.children(recursive=True), server]:
            process.terminate()
    server.wait()
