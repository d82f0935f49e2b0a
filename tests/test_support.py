"""When a test may skip. A wrong skip would hide a whole group of tests."""

import pytest

from tests import support


def outcome(function, name):
    try:
        return function(name)
    except (pytest.skip.Exception, pytest.fail.Exception) as stop:
        return type(stop)


@pytest.fixture
def beside(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "ROOT", tmp_path / "clone")
    monkeypatch.delenv("GRIDSHED_TEST_DATA", raising=False)
    monkeypatch.delenv("CI", raising=False)
    return tmp_path / "shared" / "data"


def test_a_lone_clone_skips_outside_data_even_in_ci(beside, monkeypatch):
    monkeypatch.setenv("CI", "true")
    assert outcome(support.outside_file, "a.pcap") is pytest.skip.Exception


def test_beside_the_data_every_file_must_be_there(beside):
    beside.mkdir(parents=True)
    (beside / "a.pcap").touch()
    assert outcome(support.outside_file, "a.pcap") == beside / "a.pcap"
    assert outcome(support.outside_file, "b.pcap") is pytest.fail.Exception


def test_a_named_folder_must_exist(beside, monkeypatch):
    monkeypatch.setenv("GRIDSHED_TEST_DATA", str(beside / "mistyped"))
    assert outcome(support.outside_file, "a.pcap") is pytest.fail.Exception


def test_a_missing_tool_skips_except_in_ci(beside, monkeypatch):
    assert outcome(support.system_tool, "no-such-tool") is pytest.skip.Exception
    monkeypatch.setenv("CI", "true")
    assert outcome(support.system_tool, "no-such-tool") is pytest.fail.Exception
