"""Passwords and TLS settings. No message here may hold a secret."""

import os
import ssl
from pathlib import Path

from ...stations.errors import InputError
from ...stations.text import read_text
from .keys import Login, ReviewConfig, TlsConfig


def read_secret(login: Login | ReviewConfig) -> str | None:
    path = login.password_file
    if login.password_credential:
        if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
            raise InputError(
                f"password_credential is {login.password_credential}, but systemd passed no credentials. "
                "Add LoadCredential= to the unit, or use password_file."
            )
        path = Path(folder) / login.password_credential
    if path is None:
        return None
    secret = read_text(path).strip("\n")
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: it must hold the secret alone, on one line.")
    return secret


def tls_context(config: TlsConfig | None) -> ssl.SSLContext | None:
    """The server's certificate and name are always checked."""
    if config is None:
        return None
    path = config.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := config.cert_file:
            context.load_cert_chain(path, config.key_file, password=lambda: b"")
    except OSError as error:
        raise InputError(
            f"{path}: not usable for TLS ({error.strerror}). Give PEM files, and a key with no passphrase."
        ) from None
    return context
