"""The key that lets a process into jsvar's own clusters: one file, with a certificate for TLS.

Dask sends pickles, so whoever holds the key can run code as its owner.
"""

from __future__ import annotations

import contextlib
import datetime
import os
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from jsvar.support.errors import InputError

if TYPE_CHECKING:
    from distributed import Security

VARIABLE = "JSVAR_KEY"
_ELSEWHERE = f"Set {VARIABLE} to a file of your own, which jsvar then makes."


def location() -> Path:
    if named := os.environ.get(VARIABLE):
        return Path(named).expanduser()
    folder = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME", "")
    folder = folder if os.path.isabs(folder) else os.path.expanduser("~/.config")
    return Path(folder, "jsvar", "cluster.pem")


def security() -> Security:
    """Mutual TLS for every role. The key is made if there is none."""
    from distributed import Security

    path = location()
    try:
        if not os.path.lexists(path):
            _make(path)
        _check(path)
    except OSError as error:
        raise InputError(
            f"{path}: the clusters' key can't be made or read ({error.strerror}). {_ELSEWHERE}"
        ) from None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(path) for role in roles for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(path), **files)


def _check(path: Path) -> None:
    import ssl

    facts = path.stat()
    if sys.platform != "win32" and facts.st_uid != os.getuid():
        raise InputError(f"{path}: the clusters' key belongs to another user. {_ELSEWHERE}")
    if sys.platform != "win32" and facts.st_mode & 0o077:
        raise InputError(
            f"{path}: others may use the clusters' key, and so run code as you. Run chmod 600 on "
            "it. If anyone may have copied it, delete it instead, and jsvar makes a new one."
        )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(path, password="")
    except ssl.SSLError:
        raise InputError(
            f"{path} is not a key of jsvar's, or is damaged. Copy it again from the other hosts, "
            "or move it away to have a new one made."
        ) from None


def _make(path: Path) -> None:
    """Of several processes that do so at once, the first wins, and none sees half a file."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".jsvar-")  # mode 0600
    try:
        with open(descriptor, "wb") as file:
            file.write(_new())
            file.flush()
            os.fsync(descriptor)
        try:
            os.link(temporary, path)
        except OSError:  # it exists by now, or this file system has no links
            if not os.path.lexists(path):
                os.rename(temporary, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)


def _new() -> bytes:
    """A private key and its own certificate, which holds whatever any host's clock says."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "jsvar cluster")])
    first, last = datetime.datetime(1970, 1, 1), datetime.datetime(9999, 12, 31, 23, 59, 59)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(first)
        .not_valid_after(last)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .sign(key, hashes.SHA256())
    )
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(pem, *plain) + certificate.public_bytes(pem)
