"""The `glomap` command: it adds `vidmap_mapper`, and leaves the rest to a real GLOMAP."""

import sys
from collections.abc import Sequence

from vidmap_hloc.support.commands import exit_status_of
from vidmap_hloc.support.errors import InputError

_HELP_WORDS = ("help", "-h", "--help")
_HELP = """\
usage: glomap COMMAND --database_path DB --output_path DIR [--image_path DIR] [flags]

  vidmap_mapper  {}
  mapper         Run vanilla GLOMAP: a real glomap on the PATH, or else pycolmap's.

Both take the flags of glomap mapper and of colmap global_mapper.
Any other command goes to a real glomap. See glomap COMMAND --help.
"""


def _dispatch(argv: Sequence[str]) -> int | None:
    # Only now, when Ctrl-C is handled.
    from vidmap_hloc.cli import glomap_vidmap_mapper
    from vidmap_hloc.cli.glomap_flags import colmap_only_flag, warn
    from vidmap_hloc.cli.glomap_real import find_real_glomap, hand_over, is_handed_back

    command = argv[0] if argv else "help"
    if command == "vidmap_mapper":
        glomap_vidmap_mapper.execute(argv[1:])
        return None
    if command in _HELP_WORDS and not is_handed_back():
        print(_HELP.format(glomap_vidmap_mapper.DESCRIPTION))
    if real := find_real_glomap():
        if not (command == "mapper" and (flag := colmap_only_flag(argv))):
            return hand_over(real, argv)
        warn([f"{flag} is a flag of COLMAP, so pycolmap's mapper runs in place of {real}."])
    if command == "mapper":
        from vidmap_hloc.cli import glomap_mapper

        glomap_mapper.execute(argv[1:])
    elif command not in _HELP_WORDS:
        raise InputError(
            f"There is no command {command!r}, and no real GLOMAP on the PATH to pass it to. "
            "Use vidmap_mapper or mapper."
        )
    return None


def main(argv: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    return exit_status_of("glomap", lambda: _dispatch(arguments), ends_process=argv is None)


if __name__ == "__main__":
    sys.exit(main())
