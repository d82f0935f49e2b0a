from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict

from userfiles.errors import InputError
from userfiles.yaml_model import Problems, read_yaml


class Load(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    name: str
    mw: float = 0
    bus: int | None = None
    protected: bool = False


class Study(BaseModel):
    model_config = ConfigDict(extra="forbid")
    version: Literal[1] = 1
    loads: tuple[Load, ...] = ()
    costs: dict[int, float] = {}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "study.yaml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(path, Study)

    return read


@pytest.mark.parametrize("name", ["007", "1.10", "NO", "true", "1e3", "0x1F", "12:30", "2024-01-02"])
def test_a_name_stays_as_typed(read, name):
    assert read(f"loads:\n- name: {name}").require().loads[0].name == name


def test_numbers_are_read_where_the_model_wants_them(read):
    text = 'version: "1"\nloads: [{name: a, bus: 010, mw: 1e1, protected: yes}]\ncosts: {0004: .5}'
    assert read(text).require() == Study(
        loads=[Load(name="a", bus=10, mw=10, protected=True)], costs={4: 0.5}
    )


def test_anchors_merge_and_the_own_key_wins(read):
    loads = read("loads:\n- &a {name: a, mw: 3}\n- {name: b, <<: *a}").require().loads
    assert [(load.name, load.mw) for load in loads] == [("a", 3), ("b", 3)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_windows_file_reads_like_a_clean_one(read, encoding):
    saved = "---\r\nloads:\t\r\n\t\r\n\xa0\xa0- name:\tSüd\t# south\r\ncosts:\r\n---\r\n".encode(encoding)
    assert read(saved).require() == Study(loads=[Load(name="Süd")])


@pytest.mark.parametrize(("name", "encoding"), [("北京南站", "gbk"), ("Север", "cp1251")])
def test_a_name_in_another_code_page_is_refused_and_a_comment_is_not(read, name, encoding):
    with pytest.raises(InputError, match=r":2: .*save the file as UTF-8"):
        read(f"loads:\n- name: {name}".encode(encoding)).require()
    assert read(f"loads:\n- name: a  # {name}".encode(encoding)).require() == Study(loads=[Load(name="a")])


def test_one_stray_byte_spoils_no_other_letter(read):
    saved = "loads:\n- name: Süd".encode() + b"  # 20 \xb0C"
    assert read(saved).require() == Study(loads=[Load(name="Süd")])


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "line", "key", "words"),
    [
        ("loads:\n- name: a\n  mw: true", 3, "loads[0].mw", "must be a number, not 'true'"),
        ("loads:\n- name: a\n  mw: .nan", 3, "loads[0].mw", "must be a number"),
        ("loads:\n- name: a\n  mw: 3,5", 3, "loads[0].mw", "decimal point"),
        ("loads:\n- {name: a, mw: 3,5}", 2, "loads[0].5", "decimal point"),
        ("loads:\n- name: a\n  protected:", 3, "loads[0].protected", "has no value"),
        ("loads:\n- name: a\n  protectd: true", 3, "loads[0].protectd", "did you mean 'protected'?"),
        ("loads:\n- name: a\n- mw: 1", 3, "loads[1].name", "is required"),
        ("loads:\n- name: a\n  name: b", 3, "loads[0].name", "duplicate key; first on line 2"),
        ("loads:\n- name: “a”", 2, "loads[0].name", "curly quotes"),
        ("loads:\n\t- name: a", 2, "", "a tab"),
        ("loads: [\n", 2, "", "not valid YAML"),
        ("loads: [*.yaml]", 1, "", "in quotes"),
        ("loads: &a [*a]", 1, "", "names no anchor"),
        ("loads: []\n---\nloads: []", 3, "", "second document"),
        ("# nothing", 1, "", "is empty"),
        ("future: 1\nversion: 2", 2, "version", "newer"),
        pytest.param("loads: " + "[" * 5000, 1, "", "20 levels", id="deep"),
        pytest.param(BOMB, 6, "", "100,000 values", id="aliases"),
        pytest.param("#" * 1_000_001, None, "", "1 MB", id="large"),
    ],
)
def test_a_mistake_is_named_with_its_place(read, text, line, key, words):
    (problem,) = read(text).problems
    assert (problem.line, problem.key) == (line, key)
    assert words in problem.message


def test_every_problem_comes_at_once_in_line_order(read):
    with pytest.raises(Problems) as caught:
        read("lods: 1\nloads:\n- {name: a, mw: x, bus: 1.5}\n- 7\n").require()
    assert [problem.line for problem in caught.value.problems] == [1, 3, 3, 4]
    assert "study.yaml:3: loads[0].bus: must be a whole number, not '1.5'" in str(caught.value)


PIECES = [*"\n\n\n []{},\"'#|>?!\t\\\x07", "- ", ": ", "  ", "&a ", "*a", "<<", "---", "%YAML 1.3", "1", "~"]


@given(st.lists(st.sampled_from([*PIECES, "loads", "name", "costs", "version", "loads: "]), max_size=30))
def test_any_text_gives_a_value_or_problems(read, pieces):
    document = read("".join(pieces))
    assert document.value is not None or document.problems
