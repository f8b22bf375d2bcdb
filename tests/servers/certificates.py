"""Throwaway certificates for servers on loopback."""

import subprocess

from tests.support import tool


def self_signed(folder, name):
    """The paths of a new certificate and its key, good for TLS and for OPC UA."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}-key.pem"
    words = [tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    words += ["-addext", f"subjectAltName=IP:127.0.0.1,URI:urn:{name}", "-keyout", key, "-out", certificate]
    words += [
        "-addext",
        "keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign",
    ]
    subprocess.run(words, check=True, capture_output=True)
    return certificate, key
