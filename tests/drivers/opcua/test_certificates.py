import os
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from drivers.link import LinkDown
from drivers.opcua.certificates import own_identity, trusted_certificate
from drivers.settings import ConnectionSettings

NOW, DAY = datetime.now(UTC), timedelta(days=1)


def issue(name, by=None, *, ca=False, days=1):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    issuer, signer = (by[0].subject, by[1]) if by else (subject, key)
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
    builder = builder.not_valid_before(NOW - 9 * DAY).not_valid_after(NOW + days * DAY)
    return builder.add_extension(x509.BasicConstraints(ca, None), True).sign(signer, hashes.SHA256()), key


def der(issued):
    return issued[0].public_bytes(Encoding.DER)


@pytest.fixture
def authority(tmp_path):
    authority = issue("Plant CA", ca=True)
    (tmp_path / "ca.crt").write_bytes(authority[0].public_bytes(Encoding.PEM))
    return authority


@pytest.fixture
def settings(tmp_path):
    return ConnectionSettings(url="opc.tcp://127.0.0.1", security="Basic256Sha256", trusted=tmp_path)


def test_a_server_signed_by_a_trusted_authority_is_accepted_with_its_chain(authority, settings):
    server = issue("PLC", authority)
    assert trusted_certificate(der(server) + der(authority), settings) == der(server)


def test_lookalike_expired_and_unauthorised_certificates_are_refused(authority, settings, tmp_path):
    other_server = issue("Other PLC")
    (tmp_path / "other.der").write_bytes(der(other_server))
    for server, cause in [
        (issue("PLC", issue("Plant CA", ca=True)), "neither it nor its issuer"),
        (issue("PLC", other_server), "neither it nor its issuer"),
        (issue("PLC", authority, days=-1), "expired"),
    ]:
        with pytest.raises(LinkDown, match=cause):
            trusted_certificate(der(server), settings)


def test_a_revoked_certificate_is_refused(authority, settings, tmp_path):
    server = issue("PLC", authority)
    entry = x509.RevokedCertificateBuilder(server[0].serial_number, NOW).build()
    builder = x509.CertificateRevocationListBuilder(authority[0].subject, NOW, NOW + DAY).add_revoked_certificate(entry)
    (tmp_path / "ca.crl").write_bytes(builder.sign(authority[1], hashes.SHA256()).public_bytes(Encoding.DER))
    with pytest.raises(LinkDown, match="revokes"):
        trusted_certificate(der(server), settings)


def test_our_identity_is_made_once_and_kept_private(tmp_path):
    certificate, key = tmp_path / "pki" / "ours.der", tmp_path / "pki" / "key.pem"
    assert own_identity(certificate, key) == own_identity(certificate, key)
    assert os.name == "nt" or key.stat().st_mode & 0o077 == 0
    content = key.read_bytes()
    certificate.write_bytes(der(issue("Somebody else")))
    with pytest.raises(LinkDown, match="not the RSA key"):
        own_identity(certificate, key)
    certificate.write_bytes(b"junk")
    with pytest.raises(LinkDown, match="not a certificate"):
        own_identity(certificate, key)
    certificate.unlink()
    with pytest.raises(LinkDown, match="missing"):
        own_identity(certificate, key)
    assert key.read_bytes() == content
