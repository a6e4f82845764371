"""The `headrace` command."""

import contextlib
import io
import os
import sys
import textwrap
from collections.abc import Callable, Iterator
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headrace.base.errors import Abandoned, HeadraceError
from headrace.base.startup import collect_less_often
from headrace.cli.interruption import EXIT_STATUS, interruption

if TYPE_CHECKING:
    from headrace.cli.arguments import Arguments
    from headrace.cli.sweep import Sweep


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # our own workers are the one level of parallelism
    collect_less_often()
    try:
        status = _dispatch(sys.argv[1:])
    except HeadraceError as error:
        print(f"Error: {error}", file=sys.stderr)
        status = 2
    except KeyboardInterrupt:
        status = EXIT_STATUS
    sys.exit(status)


def _dispatch(words: list[str]) -> int:
    if {"-h", "--help"} & set(words):
        print(_help())
        return 0
    if "--version" in words:
        print(f"Headrace {metadata.version('headrace')}")
        return 0
    if {"-sc", "--shell-completion"} & {word.partition("=")[0] for word in words}:
        return _complete()
    return _launch(words)


def _run_hydra(task: Callable[[Any], Any]) -> None:
    import argparse

    import hydra

    from headrace.cli.composition import HYDRA_VERSION

    # From Python 3.14 on, argparse refuses the lazy help of one of Hydra's flags. We print our own help.
    checks = argparse._ActionsContainer
    if check_help := getattr(checks, "_check_help", None):
        checks._check_help = lambda parser, action: isinstance(action.help, str) and check_help(parser, action)  # type: ignore[attr-defined]
    hydra.main("pkg://headrace_conf", "config", HYDRA_VERSION)(task)()


def _complete() -> int:
    """Hydra's shell completion, which knows the keys of the plugins that the line so far has chosen."""
    from headrace.cli import arguments, composition, settings

    typed = [word.partition("=") for word in os.environ.get("COMP_LINE", "").split()]
    settings.register_groups(arguments.Arguments(choices={key: [value] for key, _, value in typed}), {})
    composition.prepare_hydra()
    _run_hydra(print)
    return 0


def _help() -> str:
    """Names come from entry points and file names: importing the plugins would take seconds."""
    from headrace.base import bundled
    from headrace.cli.arguments import GROUPS
    from headrace.core import registry

    choices = {kind: registry.names(kind) + bundled.names(kind) for kind in GROUPS}
    choices |= {kind: [*bundled.names(f"{kind}s"), "generated"] for kind in ("valley", "system")}
    choices["problem"] = [*bundled.problem_names(), "MODULE:FUNCTION"]
    choices |= {f"solver.{kind}": registry.names(kind) for kind in registry.SOLVER_PARTS}
    lines = [
        textwrap.fill(", ".join(names), 100, initial_indent=f"  {kind + '=':21}", subsequent_indent=" " * 23)
        for kind, names in choices.items()
    ]
    return resources.files("headrace.cli").joinpath("help.txt").read_text("utf-8").replace("CHOICES", "\n".join(lines))


@contextlib.contextmanager
def _keys_as_typed() -> Iterator[None]:
    from headrace.cli.arguments import as_typed

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        yield
    print(as_typed(printed.getvalue()), end="")


def _prepare(words: list[str]) -> tuple["Arguments", "Sweep | None"]:
    """Leave in `sys.argv` what Hydra is to read."""
    from headrace.cli import arguments, composition, settings, unused
    from headrace.cli.sweep import Sweep

    parsed, config = composition.read_command(words)
    settings.refuse_unknown_keys(parsed)
    unused.warn_of_typed(parsed.typed, parsed.choices.get("task", [config.get("task") if config else "solve"]))
    if "resume" in parsed.given and "hydra.run.dir" not in parsed.given:
        resumed = Path(parsed.value("resume", "")).expanduser()
        parsed.overrides.append(
            f"hydra.run.dir={arguments.quoted(str(resumed.parent if resumed.is_file() else resumed))}"
        )
    sweep = None
    if parsed.shows_config:
        parsed.flags = [flag for flag in parsed.flags if flag not in arguments.SWEEP_FLAGS]
    elif parsed.multirun:
        sweep = Sweep(parsed, config)
    sys.argv[1:] = [*parsed.overrides, *(sweep.overrides() if sweep else []), *parsed.flags]
    return parsed, sweep


def _launch(words: list[str]) -> int:
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from headrace.cli.job import job

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach us, rather than Hydra's own report
    sweep = None
    try:
        parsed, sweep = _prepare(words)
        interruption.listen()
        with _keys_as_typed() if parsed.shows_config else contextlib.nullcontext():
            _run_hydra(job)
    except Abandoned as carrier:
        raise carrier.args[0] from None
    except (HydraException, OmegaConfBaseException) as error:
        raise HeadraceError(str(error).partition("Config search path")[0].strip()) from error
    except BrokenPipeError:  # as after `| head`, which has read all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        raise HeadraceError(
            f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. "
            "Choose a folder that you can write to (hydra.run.dir=FOLDER)."
        ) from error
    except Exception as error:
        if not (sweep and sweep.folder != Path()) or isinstance(error, HeadraceError):
            raise
        sweep.finish(broken=True)
        raise HeadraceError(f"The launcher stopped the sweep: {str(error) or type(error).__name__}") from error
    if sweep and sweep.folder != Path():
        return sweep.finish()
    return EXIT_STATUS if interruption() and parsed.value("task", "") != "ui" else 0
