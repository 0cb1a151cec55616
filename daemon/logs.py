"""Logs go to standard error, one line each; under journald they carry their priority."""

import logging
import os
import sys

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
settings: tuple[bool, bool] | None = None  # of this process, for its workers to take over


class _Journal(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(
            f"<{_PRIORITIES.get(record.levelno, 3)}>{line}" for line in super().format(record).splitlines()
        )


def _goes_to_journal() -> bool:
    """A child of a service inherits the variable though its output may go elsewhere."""
    if "JOURNAL_STREAM" not in os.environ:
        return False
    status = os.fstat(sys.stderr.fileno())
    return os.environ["JOURNAL_STREAM"] == f"{status.st_dev}:{status.st_ino}"


def start_logging(verbose: bool, with_times: bool) -> None:
    global settings
    settings = verbose, with_times
    handler = logging.StreamHandler()
    plain = logging.Formatter(f"{'%(asctime)s ' if with_times else ''}%(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    handler.setFormatter(_Journal() if _goes_to_journal() else plain)
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    logging.getLogger("focald").setLevel(logging.DEBUG if verbose else logging.INFO)
