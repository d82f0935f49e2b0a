import random
import subprocess
import sys
from pathlib import Path

import pytest

from controller.dnp3 import Remote, Serial, Tcp, Tls, line_for
from tests.support import ROOT
from userfiles.errors import InputError

FILES = {"ca": Path("ca.pem"), "cert": Path("us.pem"), "key": Path("us.key")}


def test_urls():
    assert line_for("tcp://rtu.example") == Tcp("rtu.example", 20000)
    assert str(line_for("tcp://[::1]:20001")) == "tcp://[::1]:20001"
    assert line_for("tls://rtu", **FILES) == Tcp("rtu", 19999, Tls(*FILES.values(), "rtu"))
    assert line_for("tls://10.0.0.5:1", **FILES, peer_name="rtu").tls.peer_name == "rtu"
    assert line_for("serial:///dev/ttyS0") == Serial("/dev/ttyS0", 9600, "none", 1)
    assert line_for("serial://COM3?baud=19200&parity=E&stop_bits=2") == Serial("COM3", 19200, "even", 2)


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        *[
            (url, {}, "is not a DNP3 address")
            for url in ("rtu:20000", "udp://rtu:1", "tcp://:1", "tcp://rtu:99999", "tcp://rtu:0", "tcp://[")
        ],
        ("tcp://rtu?baud=9600", {}, "is not a DNP3 address"),
        ("serial://dev/ttyS0", {}, "is not a DNP3 address"),
        ("serial:///dev/ttyS0?baud=9601", {}, "baud must be one of"),
        ("serial:///dev/ttyS0?speed=9600", {}, "'speed' is unknown"),
        ("tcp://rtu", FILES, "would ignore the tls settings"),
        ("tls://rtu", {"ca": Path("ca.pem")}, "both ends show a certificate"),
        ("tls://127.0.0.1", {**FILES, "listening": True}, "needs tls.peer_name"),
    ],
)
def test_a_bad_url_is_explained(url, options, message):
    with pytest.raises(InputError, match=message):
        line_for(url, **options)


def test_any_text_gives_a_line_or_an_input_error():
    rng, kinds = random.Random(1), set()
    pieces = [*"/:?&=[]%@#é \0", "rtu", "::1", "1", "baud", "9600", "parity", "²"]
    for _ in range(3000):
        try:
            url = rng.choice(["tcp://", "serial://", ""]) + "".join(rng.choices(pieces, k=rng.randrange(7)))
            kinds.add(type(line_for(url)))
        except InputError:
            kinds.add(InputError)
    assert kinds == {Tcp, Serial, InputError}


def test_the_wait_for_an_answer_grows_on_a_slow_line():
    assert Remote(Tcp("rtu"), 10).response_s == 0.3
    assert Remote(Serial("/dev/ttyS0", 1200, "even"), 10).response_s == pytest.approx(0.3 + 332 * 11 / 1200)


def test_every_name_loads_without_the_test_peer():
    program = "import sys; sys.modules['opendnp3'] = None; from controller.dnp3 import *"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
