"""Our own certificate, and whether to believe the server's."""

import codecs
import hashlib
import os
import socket
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

from drivers.link import LinkDown
from drivers.settings import ConnectionSettings

_DER = serialization.Encoding.DER
_LARGEST_FILE = 1 << 20


@dataclass(frozen=True, slots=True)
class Identity:
    certificate: bytes
    private_key: bytes
    uri: str


def own_identity(certificate: Path, private_key: Path) -> Identity:
    """Load our certificate and key, as DER. If neither exists, make them first."""
    if not os.path.exists(certificate):  # noqa: PTH110 (Path.exists raises on a folder that cannot be entered)
        try:
            certificate.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{certificate}.lock", timeout=10):
                if not certificate.exists() and not private_key.exists():
                    _make_identity(certificate, private_key)
        except OSError as error:
            raise LinkDown(f"Cannot make {certificate}: {error.strerror}. Choose a writable state_dir.") from None
    ours, content = _load_certificate(certificate), read_small_file(private_key)
    load = serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    try:
        key = load(content, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise LinkDown(f"{private_key} is not a private key. Give one in PEM or DER, with no passphrase.") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != ours.public_key():
        raise LinkDown(f"{private_key} is not the RSA key of {certificate}. Remove both to have a new pair made.")
    names = (found.value for found in ours.extensions if isinstance(found.value, x509.SubjectAlternativeName))
    uris = [uri for name in names for uri in name.get_values_for_type(x509.UniformResourceIdentifier)]
    if not uris:
        raise LinkDown(f"{certificate} has no application URI among its alternative names. OPC UA requires one.")
    plain = key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(ours.public_bytes(_DER), plain, uris[0])


def trusted_certificate(chain: bytes, settings: ConnectionSettings) -> bytes:
    """The server's own certificate from the `chain` that it sent, if the settings vouch for it."""
    leaf = chain[: 4 + int.from_bytes(chain[2:4], "big")]
    try:
        theirs = x509.load_der_x509_certificate(leaf)
    except (ValueError, x509.InvalidVersion):
        raise LinkDown(f"{settings.endpoint} sent no readable certificate. Give the server one.") from None
    fingerprint = hashlib.sha256(leaf).hexdigest()
    if settings.server_fingerprint:
        objection = None if fingerprint == settings.server_fingerprint else "it does not match server_fingerprint"
    elif settings.server_certificate:
        pinned = _load_certificate(settings.server_certificate)
        objection = None if theirs == pinned else f"it is not the one in {settings.server_certificate}"
    elif settings.trusted:
        objection = _objection(theirs, settings.trusted)
    else:
        objection = "the connection names none to trust"
    if objection:
        raise LinkDown(
            f"The certificate of {settings.endpoint} ({theirs.subject.rfc4514_string()[:120]!r}) is not trusted: "
            f"{objection}. If the server itself shows this SHA-256 fingerprint, pin it with "
            f'server_fingerprint = "{fingerprint}"'
        )
    return leaf


def read_small_file(path: Path) -> bytes:
    """DER as it is, and text as UTF-8 even if Windows saved it as UTF-16."""
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise LinkDown(f"{path} is missing, not a file, or larger than 1 MB. Check the path.")
        content = path.read_bytes()
    except OSError as error:
        raise LinkDown(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _load_certificate(path: Path) -> x509.Certificate:
    content = read_small_file(path)
    try:
        return (x509.load_pem_x509_certificate if b"-----BEGIN" in content else x509.load_der_x509_certificate)(content)
    except (ValueError, x509.InvalidVersion):
        raise LinkDown(f"{path} is not a certificate. Export it again, as DER or PEM.") from None


def _objection(theirs: x509.Certificate, folder: Path) -> str | None:
    files = sorted(folder.glob("*"))
    known = [_load_certificate(path) for path in files if path.suffix.lower() in (".der", ".pem", ".crt", ".cer")]
    vouching = [other for other in known if other == theirs or _issued(other, theirs)]
    if not vouching:
        return f"neither it nor its issuer is in {folder}"
    if not _current(theirs) or not any(map(_current, vouching)):
        return "it or its issuer has expired or is not valid yet"
    for path in (path for path in files if path.suffix.lower() == ".crl"):
        content = read_small_file(path)
        try:
            revoked = (x509.load_pem_x509_crl if b"-----BEGIN" in content else x509.load_der_x509_crl)(content)
        except (ValueError, x509.InvalidVersion):
            return f"the revocation list {path} cannot be read"
        entry = revoked.get_revoked_certificate_by_serial_number(theirs.serial_number)
        if revoked.issuer == theirs.issuer and entry is not None:
            return f"{path} revokes it"
    return None


def _current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False


def _make_identity(certificate: Path, private_key: Path) -> None:
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"autotuner@{host}"[:64])])
    alternative_names = [x509.UniformResourceIdentifier(f"urn:{host}:autotuner"), x509.DNSName(host)]
    usage = x509.KeyUsage(True, True, True, True, False, True, False, False, False)  # OPC UA part 6, 6.2.2
    now = datetime.now(UTC)
    made = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=30))  # A PLC's clock is often behind.
        .not_valid_after(now + timedelta(days=3650))
        .add_extension(x509.SubjectAlternativeName(alternative_names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    draft = certificate.with_name(f"{certificate.name}.new")
    private_key.parent.mkdir(parents=True, exist_ok=True)
    private_key.touch(mode=0o600, exist_ok=False)
    try:
        private_key.write_bytes(secret)
        draft.write_bytes(made.public_bytes(serialization.Encoding.PEM if certificate.suffix == ".pem" else _DER))
        draft.replace(certificate)
    except OSError:
        private_key.unlink()
        raise
