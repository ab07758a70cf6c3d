"""The files of one request, with only one of them open at a time."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from flask import Request, abort
from werkzeug.formparser import parse_form_data


@contextmanager
def received(request: Request, folder: Path) -> Iterator[list[tuple[str, Path]]]:
    """Each one's given name, and where it lies. A scan has more slices than macOS has handles."""
    with tempfile.TemporaryDirectory(prefix=".upload-", dir=folder) as scratch, ExitStack() as last:
        files: list[tuple[str, Path]] = []

        def opened(
            total_content_length: int | None,
            content_type: str | None,
            filename: str | None,
            content_length: int | None = None,
        ) -> IO[bytes]:
            last.close()
            files.append((filename or "", Path(scratch, f".{len(files)}")))
            return last.enter_context(files[-1][1].open("w+b"))

        parsed = parse_form_data(
            request.environ,
            opened,
            max_form_memory_size=request.max_form_memory_size,
            max_content_length=request.max_content_length,
            max_form_parts=request.max_form_parts,
        )
        last.close()
        if not parsed[2]:
            abort(400, "no file came")
        yield files
