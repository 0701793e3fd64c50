"""Files appear together or not at all, and never replace another by accident."""

import errno
from contextlib import ExitStack

import pytest

from aidp import InputError, PrivacyWarning
from aidp.tables.files import Draft, staged


@pytest.fixture(params=["nameless", "named"])
def targets(request, tmp_path, monkeypatch):
    if request.param == "named":
        monkeypatch.setattr("aidp.tables.files._staging._nameless_file", lambda folder: None)
    return [tmp_path / "a.json", tmp_path / "a.csv"]


def fill(drafts):
    for draft in drafts.values():
        with draft.open() as file:
            file.write(b"new")


def contents(folder):
    return sorted(path.read_text() for path in folder.iterdir())


def test_an_interrupted_run_changes_nothing(tmp_path, targets):
    targets[1].write_text("earlier")
    with pytest.raises(KeyboardInterrupt), staged(targets, force=True) as drafts:
        fill(drafts)
        raise KeyboardInterrupt
    assert contents(tmp_path) == ["earlier"]


def test_a_full_disk_changes_nothing(tmp_path, targets):
    targets[0].write_text("earlier")
    with pytest.raises(InputError, match=r"a\.csv: full"), staged(targets, force=True) as drafts:
        fill(drafts)
        with drafts[targets[1]].open():
            raise OSError(errno.ENOSPC, "full")
    assert contents(tmp_path) == ["earlier"]


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, targets, monkeypatch, links):
    def unsupported(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    if not links:
        monkeypatch.setattr("os.link", unsupported)
        monkeypatch.setattr("aidp.tables.files._staging._nameless_file", lambda folder: None)
    with pytest.raises(InputError, match="--force"), staged(targets, force=False) as drafts:
        fill(drafts)
        targets[1].write_text("another run")
    assert contents(tmp_path) == ["another run"]
    with staged(targets[:1], force=False) as drafts:
        fill(drafts)
    assert contents(tmp_path) == ["another run", "new"]


def test_a_published_file_has_the_usual_permissions(tmp_path, targets):
    with staged(targets, force=False) as drafts:
        fill(drafts)
    (tmp_path / "plain").touch()
    assert {path.stat().st_mode for path in targets} == {(tmp_path / "plain").stat().st_mode}


def left_by_a_killed_run(target, release):
    draft = Draft(target, release, ExitStack())
    draft.hidden.write_text("killed")
    return draft.hidden


def test_the_drafts_of_a_killed_run_go_and_those_of_other_releases_stay(tmp_path, targets):
    left_by_a_killed_run(targets[0], tmp_path / "renamed.csv")
    left_by_a_killed_run(tmp_path / "totals.csv", targets[1])
    other = left_by_a_killed_run(tmp_path / "b.csv", tmp_path / "b.csv")
    (unknown := tmp_path / ".0123456789abcdef.part").touch()
    with pytest.warns(PrivacyWarning, match=unknown.name), staged(targets, force=True) as drafts:
        fill(drafts)
    assert set(tmp_path.iterdir()) == {*targets, other, unknown}


def test_files_of_two_draws_never_stand_together(tmp_path, targets, monkeypatch):
    def publish(draft, publish=Draft.publish, **how):
        publish(draft, **how)
        assert "earlier" not in contents(tmp_path)

    monkeypatch.setattr(Draft, "publish", publish)
    for target in targets:
        target.write_text("earlier")
    with staged(targets, force=True) as drafts:
        fill(drafts)
    assert contents(tmp_path) == ["new", "new"]
