"""Formats a plugin's `logging` output for its container's log.

The supervisor logs each plain line of a process's output at the level `info`. A line that has a marker byte followed by
a JSON object keeps its own level, and its message may span several lines.
"""

import io
import json
import logging
import sys

_STRUCTURED_LINE_MARKER = "\x1e"

# A log entry may have 16 KiB, and a character has up to four bytes. A longer message is split into several entries.
_MAX_ENTRY_CHARACTERS = 4 << 10

_LEVELS = [(logging.ERROR, "error"), (logging.WARNING, "warn"), (logging.INFO, "info"), (logging.DEBUG, "debug")]


def install() -> None:
    """Makes standard output line-buffered, and sends `logging` to the container's log.

    `logging` is left alone if the plugin has already given it a handler or a format.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Otherwise a crash would lose the buffered lines that explain it.
        sys.stdout.reconfigure(line_buffering=True)

    handler = logging.StreamHandler()
    handler.setFormatter(_StructuredFormatter())

    root = logging.getLogger()
    has_default_level = root.level == logging.WARNING
    level = logging.INFO if has_default_level else None
    logging.basicConfig(level=level, handlers=[handler], force=_has_only_default_handler(root))


def _has_only_default_handler(logger: logging.Logger) -> bool:
    """Recognises the handler that `logging` installs by itself at the first `logging.info` or similar call."""
    if len(logger.handlers) != 1:
        return False

    [handler] = logger.handlers
    writes_to_stderr = getattr(handler, "stream", None) == sys.stderr
    has_basic_format = handler.formatter is not None and handler.formatter._fmt == logging.BASIC_FORMAT
    return writes_to_stderr and has_basic_format


class _StructuredFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = _level_name(record.levelno)
        # Lone surrogates, which are not valid in UTF-8, become escapes.
        text = super().format(record).encode(errors="backslashreplace").decode()

        lines = []
        # An empty message still makes one entry.
        for start in range(0, max(len(text), 1), _MAX_ENTRY_CHARACTERS):
            entry = {"level": level, "message": text[start : start + _MAX_ENTRY_CHARACTERS]}
            lines.append(_STRUCTURED_LINE_MARKER + json.dumps(entry))
        return "\n".join(lines)


def _level_name(level: int) -> str:
    for threshold, name in _LEVELS:
        if level >= threshold:
            return name
    return "trace"
