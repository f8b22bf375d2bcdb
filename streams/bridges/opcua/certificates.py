"""The files of a secure session, checked beforehand: a server that dislikes them seldom says why."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from twin.errors import InputError

logger = logging.getLogger(__name__)
DER = serialization.Encoding.DER
KEY_BITS = range(2048, 4097)  # in all three policies


class Credentials(NamedTuple):
    """In DER, whatever the files' names and forms."""

    certificate: bytes
    private_key: bytes
    server_certificate: bytes | None  # pins the server
    application_uri: str | None  # a server checks that the client's is the one in its certificate


def load(certificate: Path, private_key: Path, server_certificate: Path | None) -> Credentials:
    """Read the files, or say which one is wrong, and how."""
    own, key = _certificate(certificate), _private_key(private_key)
    if own.public_key() != key.public_key():
        raise InputError(f"{private_key} is not the key of the certificate {certificate}")
    if not own.not_valid_before_utc <= datetime.now(UTC) <= own.not_valid_after_utc:
        valid = f"{own.not_valid_before_utc:%Y-%m-%d} to {own.not_valid_after_utc:%Y-%m-%d}"
        raise InputError(f"{certificate}: the certificate has expired or is not yet valid; it is for {valid}")
    if not any(isinstance(e.value, x509.KeyUsage) and e.value.data_encipherment for e in own.extensions):
        logger.warning(
            "%s: its keyUsage lacks dataEncipherment, for which some servers refuse it", certificate
        )
    uris = [
        uri
        for extension in own.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    return Credentials(
        certificate=own.public_bytes(DER),
        private_key=key.private_bytes(DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        server_certificate=_certificate(server_certificate).public_bytes(DER) if server_certificate else None,
        application_uri=next(iter(uris), None),
    )


def _certificate(path: Path) -> x509.Certificate:
    data = path.read_bytes()
    read = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    try:
        certificate = read(data)
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: this is no certificate in PEM or DER") from None
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in KEY_BITS:
        raise InputError(
            f"{path}: the security policies need a certificate with an RSA key of 2048 to 4096 bits"
        )
    return certificate


def _private_key(path: Path) -> rsa.RSAPrivateKey:
    data = path.read_bytes()
    read = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = read(data, None)
    except TypeError:
        raise InputError(f"{path}: the private key is encrypted; give it unencrypted") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path}: this is no private key in PEM or DER") from None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{path}: the security policies need an RSA key")
    return key
