"""What happened, kept on disk. The daemon writes through a `Journal`; anyone may use a `Reader`."""

from controller.journal.journal import Journal
from controller.journal.reader import Reader
from controller.journal.store import state_folder

__all__ = ["Journal", "Reader", "state_folder"]
