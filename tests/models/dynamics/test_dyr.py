import random
from dataclasses import replace

import pytest

from models.grid.dynamics.devices.gencls import GENCLS
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.dynamics.dyr import read_dyr
from models.grid.network import Generator, Network
from userfiles.errors import InputError

UNITS = (
    Generator(1, 50, 1, 100, source_x_pu=0.2),
    Generator(1, 50, 1, 100, id="G2"),
    Generator(3, 50, 1, 100, in_service=False),
)
NETWORK = Network("two", 60, 1, (), (), UNITS, ())
CLEAN = """\
1 'GENCLS' 1 4 0 /
1 'TGOV1' 1 0.05 0.5 1 0.3 2.1 7 0 /
1 'GENROU' G2 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.06 0 0 /
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", network=NETWORK, **options):
        (tmp_path / "a.dyr").write_bytes(text.encode(encoding))
        return read_dyr(tmp_path / "a.dyr", network, **options)

    return read


def test_records_reach_their_units(read):
    dynamics, notes = read(CLEAN)
    first, second = dynamics.plants
    assert (first.machine, first.governor) == (GENCLS(4, 0), TGOV1(0.05, 0.5, 1, 0.3, 2.1, 7, 0))
    assert (second.id, second.machine.h, second.governor, notes) == ("G2", 6.5, None, ())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n\r\n"),
        (" ", "\t"),
        (" ", " , "),
        (" ", ",\n   "),
        (" ", "\xa0"),
        ("'", '"'),
        ("'", ""),
        ("'GENCLS'", "\u2018GENCLS\u2019"),
        ("'TGOV1' 1", "'tgov1 ''1 '"),
        ("G2", "'g2'"),
        (" /", "/ Süd's unit, 50/60 Hz"),
        ("1 'TGOV1'", "/ 1 'SEXS' 1 /\n// it's old\n@! R T1\n# more\n1 'TGOV1'"),
        (" 2.1", " ! the reheater's\n 2.1"),
        ("0.05 0.5", "0.50000E-01 +5.D-1"),
        ("0.06 0 0 /\n", ".06 0. 0 /\nQ\n\x1a"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(read, old, new, encoding):
    assert read(CLEAN.replace(old, new), encoding) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 7 0 /", " 7 /", ":2: TGOV1 takes 7 parameters, not 6"),
        (" 7 0 /", " 7 0", ":2: TGOV1 takes 7 .* / is missing"),
        ("0.06 0 0 /", "0.06 0", ":3: the record does not end"),
        ("2.1", "2,1", ":2: TGOV1 takes 7 parameters, not 8"),
        (" 2.1 ", ",,", ":2: TGOV1: t2 .* not a number"),
        ("2.1", "nan", ":2: TGOV1: t2 .* not a number"),
        ("2.1", "1e999", ":2: TGOV1: t2 .* cannot be inf"),
        (" 7 ", " -7 ", ":2: TGOV1: t3 .* cannot be -7"),
        ("1 0.3 2.1", "0.3 1 2.1", r":2: TGOV1: v_min \(1\) exceeds v_max"),
        ("6.5", "0", ":3: GENROU: h .* cannot be 0"),
        ("0.25", "0.35", ":3: GENROU: x2 .* exceeds xd1"),
        ("G2", "1", ":3: generator 1 at bus 1 already has its machine from line 1"),
        ("1 'TGOV1'", "1 'ESST7B' 1 5\n1 'TGOV1'", ":2: the / is missing"),
        ("1 'TGOV1'", "B1 'TGOV1'", ":2: TGOV1 needs a bus number"),
        (CLEAN, "0, 100.0, 33 / a RAW file", ":1: a record starts with"),
        (CLEAN, "", "has no DYR record"),
        (CLEAN, "9 'GENCLS' 1 4 0 /", "describes no machine"),
    ],
)
def test_a_mistake_is_never_skipped(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_what_has_no_model_comes_as_notes_or_in_one_refusal(read):
    text = CLEAN.replace("GENROU", "GENDCO") + (
        "1 'REXSYS' G2 5 /\n9 'GENCLS' 1 4 0 /\n8 'GENCLS' 1 4 0 /\nLine 'Toggle' Line_8 2.0 /\n"
        "1 'USRMDL' G2 'MINE' 5 0 0 1 0 0 3 /\n1 'IEEEVC' G2 0 .05 /"
    )
    expected = [
        "a.dyr:3: GENDCO has no exact model; GENROU stands in, with the record's main values",
        "a.dyr:4: REXSYS has no exact model; SEXS stands in, with typical values",
        "a.dyr:5: GENCLS is left out, as two has no such generator (also line 6)",
        "a.dyr:8: MINE has no exact model; TGOV1 stands in",
        "a.dyr:9: IEEEVC is not simulated",
    ]
    with pytest.raises(InputError, match="strict") as error:
        read(text, strict=True)
    _, notes = read(text)
    for said in (str(error.value), "\n".join(notes)):
        assert [part for part in expected if part not in said] == []
    assert notes[0].endswith(
        "a.dyr: 50% of the MW runs on stand-ins (exciters 50%, governors 50%, machines 50%); "
        "2 of 8 records have an exact or reduced model"
    )
    assert "a.dyr:7: Toggle is an ANDES event" in notes[-1]
    assert read(CLEAN, strict=True) == read(CLEAN)


def test_what_has_no_effect_is_noted(read):
    network = replace(NETWORK, generators=(replace(UNITS[0], source_x_pu=None), *UNITS[1:]))
    dynamics, notes = read(CLEAN + "3 'GENCLS' 1 4 0 /\n1 'SEXS' 1 .1 10 100 .1 0 5 /", network=network)
    assert dynamics == read(CLEAN)[0]
    assert [note.split("a.dyr:")[1][0] for note in notes] == ["4", "5", "1"]


def test_damage_is_read_or_refused_with_the_file_named(read):
    rng, refusals = random.Random(4), []
    text = CLEAN + "1 'IEEEX1' G2 0 50 .06 0 0 1 -1 -.02 .5 .08 1 0 2 .0016 3 1.73 /"
    for _ in range(1000):
        at = rng.randrange(len(text))
        try:
            read(
                text[:at]
                + "".join(rng.choices("'/,\n -.e09A²", k=rng.randrange(3)))
                + text[at + rng.randrange(4) :]
            )
        except InputError as error:
            refusals.append(str(error))
    assert 300 < len(refusals) < 1000
    assert all("a.dyr" in message for message in refusals)
