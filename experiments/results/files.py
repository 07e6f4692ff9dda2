"""Writing files so that each is whole or absent, and belongs to the user who typed sudo."""

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any

from fairwire.fairness import RunError

PARTIAL = ".partial"


def hand_over(path: Path) -> None:
    if os.environ.get("SUDO_UID", "").isdecimal() and os.geteuid() == 0:
        with contextlib.suppress(OSError, ValueError):  # shared folders of virtual machines refuse
            os.lchown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))


def make_folder(path: Path) -> None:
    for folder in [*reversed(path.parents), path]:
        if not folder.is_dir():
            folder.mkdir(exist_ok=True)
            hand_over(folder)


def write_file(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}{PARTIAL}")
    try:
        make_folder(path.parent)
        with partial.open("xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        hand_over(partial)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def to_json(data: Any, indent: int | None = None, ensure_ascii: bool = False) -> str:
    """Standard JSON, which has no NaN or infinity: they become null and text."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None if math.isnan(value) else str(value)
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return plain(value.tolist()) if hasattr(value, "tolist") else value

    return json.dumps(plain(data), indent=indent, ensure_ascii=ensure_ascii)
