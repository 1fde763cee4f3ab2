"""The `vidmap` command. Each subcommand is a module that imports its work only when it runs."""

import importlib
from collections.abc import Sequence

from vidmap_hloc.support.commands import Parser, exit_status_of

COMMANDS = {
    "run": "Estimate a pose for every frame, the intrinsics and a sparse model.",
    "demo": "Render a scene, run on it and print the error.",
    "eval": "Score a trajectory against the ground truth.",
    "compare": "Run VidMap, COLMAP and GLOMAP on one video, and show them side by side.",
    "dense": "Compute depth maps and a dense cloud from a finished run.",
    "export": "Write a finished run in the format of another tool.",
    "batch": "Run many videos, on local processes or a Dask cluster.",
}


def _version() -> str:
    import importlib.metadata  # slow, and Ctrl-C is not handled until `main` runs

    try:
        return importlib.metadata.version("vidmap-hloc")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def make_parser() -> Parser:
    parser = Parser(prog="vidmap", description="Camera poses and a sparse model from a video.")
    parser.add_argument("--version", action="version", version=f"vidmap-hloc {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, description in COMMANDS.items():
        module = importlib.import_module(f"vidmap_hloc.cli.{name}")
        command = commands.add_parser(name, help=description, description=description)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    def job() -> int | None:
        arguments = make_parser().parse_args(argv)
        return arguments.execute(arguments)

    return exit_status_of("vidmap", job, ends_process=argv is None)
