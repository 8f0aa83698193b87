"""The key of jsvar's own clusters."""

import datetime
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography import x509

from jsvar import InputError
from jsvar.engine.cluster import key


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv("JSVAR_KEY")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    return tmp_path / "jsvar" / "cluster.pem"


def test_it_is_made_once_for_its_owner_alone_and_holds_at_any_date(path):
    def made(_):
        return key.security().require_encryption and path.read_bytes()

    with ThreadPoolExecutor(8) as threads:
        [content] = {*threads.map(made, range(8))}
    assert [*path.parent.iterdir()] == [path] and path.stat().st_mode & 0o777 == 0o600
    certificate, today = x509.load_pem_x509_certificate(content), datetime.date.today()
    assert certificate.not_valid_before_utc.year + 30 < today.year
    assert certificate.not_valid_after_utc.year > today.year + 1000


def test_one_that_others_can_read_is_refused_until_the_advice_is_followed(path):
    key.security()
    path.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        key.security()
    path.chmod(0o600)
    assert key.security().tls_worker_key == str(path)


def test_a_damaged_one_is_refused_and_left_as_it_is(path):
    key.security()
    path.write_bytes(half := path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        key.security()
    assert path.read_bytes() == half


def test_a_place_where_none_can_be_made_names_the_variable(path, tmp_path, monkeypatch):
    path.parent.touch()
    with pytest.raises(InputError, match="JSVAR_KEY"):
        key.security()
    monkeypatch.setenv("JSVAR_KEY", str(tmp_path / "mine.pem"))
    assert key.security().tls_ca_file == str(tmp_path / "mine.pem")
