"""The master: commands out, inputs and link state in.

Only `interface` and `connection` touch a socket or a clock. The rest take octets and the time as arguments.
"""

from controller.dnp3.master.interface import Master, Session

__all__ = ["Master", "Session"]
