"""Saving loses nothing: neither the file's form, nor what others have written to it."""

import tomllib

import pytest

from jsvar import InputError
from jsvar.app.document import ChangedOnDisk, Document
from jsvar.app.starting import first_document

TEXT = '# Z\u00fcrich\n[data]\npath = "a.csv"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_encoding_line_ends_mode_and_link_stay(tmp_path, encoding, end):
    mark = "\ufeff" * encoding.endswith("be")
    (real := tmp_path / "real.toml").write_bytes((mark + TEXT).replace("\n", end).encode(encoding))
    real.chmod(0o640)
    (link := tmp_path / "model.toml").symlink_to(real)
    document = Document(link)
    assert document.text == TEXT and document.saved
    document.change(TEXT + "end = 3\n")
    document.save()
    assert real.read_bytes() == (mark + TEXT + "end = 3\n").replace("\n", end).encode(encoding)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640 and document.saved
    assert sorted(tmp_path.iterdir()) == [link, real]


@pytest.fixture
def document(tmp_path):
    (tmp_path / "model.toml").write_text(TEXT)
    return Document(tmp_path / "model.toml")


def test_only_the_version_that_the_user_saw_is_replaced(document):
    document.change(TEXT + "# mine\n")
    document.path.write_text(TEXT + "# theirs\n")
    with pytest.raises(ChangedOnDisk) as first:
        document.save()
    assert first.value.difference == "+# theirs" and document.changed_on_disk()
    document.path.write_text(TEXT + "# theirs again\n")
    with pytest.raises(ChangedOnDisk) as second:
        document.save(first.value.digest)
    document.save(second.value.digest)
    assert document.path.read_text() == TEXT + "# mine\n" and not document.changed_on_disk()


def test_loading_can_be_undone_and_a_change_ends_redo(document):
    document.change("# mine\n")
    document.path.write_text("# theirs\n")
    document.load()
    assert document.text == "# theirs\n" and document.saved
    document.undo()
    assert document.text == "# mine\n" and not document.saved and document.can_redo
    document.change("# other\n")
    assert not document.can_redo


def test_broken_text_is_not_saved(document):
    document.change("[data")
    with pytest.raises(InputError, match="Nothing was saved.*not valid TOML"):
        document.save()
    with pytest.raises(InputError, match="half of a character"):
        document.change("# \ud800")
    assert document.path.read_text() == TEXT


def test_a_new_config_takes_a_free_name_and_asks_if_that_is_taken_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(TEXT)
    document = first_document(None)
    assert str(document.path) == "model-2.toml" and not document.saved
    assert not document.path.exists()
    document.path.write_text(TEXT)
    with pytest.raises(ChangedOnDisk):
        document.save()


def test_a_data_file_gives_a_config_of_its_series(config, monkeypatch):
    monkeypatch.chdir(config.parent)
    document = first_document("us_macro.csv")
    made = tomllib.loads(document.text)
    assert (str(document.path), document.files) == ("us_macro.toml", ["us_macro.csv"])
    assert len(made["data"]["variables"]) == 10 and made["shocks"] == {"shock1": ["realgdp > 0"]}
    assert first_document(str(config.rename("model.cfg"))).saved


@pytest.mark.parametrize(("text", "said"), [(None, "no such file"), ("[data", "not valid TOML")])
def test_the_command_refuses_what_it_cannot_open(tmp_path, command, text, said):
    if text:
        (tmp_path / "model.toml").write_text(text)
    status, printed, error = command("edit", tmp_path / "model.toml", "--no-browser")
    assert (status, printed) == (2, "") and said in error
