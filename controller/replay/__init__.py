"""What the core would have done. It opens no socket and keeps no state.

`read_recording` turns a file into the core's frames; `run` turns any frames into the core's records.
"""

from controller.replay.reading import read_recording
from controller.replay.recording import Recording
from controller.replay.running import Outcome, run

__all__ = ["Outcome", "Recording", "read_recording", "run"]
