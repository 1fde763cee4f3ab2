"""What became of one video. Each folder keeps its own record, so workers share no file."""

import enum
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.output_folder import claim_output

RECORD = "batch.json"


class Status(enum.StrEnum):
    PENDING = "pending"
    DONE = "done"
    BAD_INPUT = "bad input"
    UNSOLVED = "unsolved"
    CRASHED = "crashed"


@dataclass(frozen=True)
class Record:
    name: str  # of the folder
    input: str  # absolute
    key: str = ""  # of the input's content and the options
    status: Status = Status.PENDING
    message: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    log: str = ""  # the end of what a crashed process printed


def read_record(folder: Path) -> Record | None:
    try:
        content = json.loads((folder / RECORD).read_bytes())
        return Record(**content | {"name": folder.name, "status": Status(content["status"])})
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_record(folder: Path, record: Record) -> None:
    with claim_output(folder, output_names.of_files(RECORD)) as output:
        write_text(output.new / RECORD, json.dumps(asdict(record), indent=2) + "\n")
        output.publish()
