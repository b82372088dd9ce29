"""Self-signed certificates, and TLS connections that trust them."""

import ssl
import subprocess

from clients import connect


def make_key_pair(folder, name, kind="ec"):
    pair = {part: str(folder / f"{name}.{part}.pem") for part in ("certificate", "key")}
    key = ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"] if kind == "ec" else ["rsa:2048"]
    subprocess.run(["openssl", "req", "-x509", "-newkey", *key, "-nodes", "-subj", f"/CN={name}",
                    "-addext", f"subjectAltName=DNS:{name}", "-out", pair["certificate"],
                    "-keyout", pair["key"]], check=True, capture_output=True)
    return pair


def trusting(pair, protocols=None, version=None):
    """A context that accepts only `pair`, and takes a close without close_notify for an error."""
    context = ssl.create_default_context(cafile=pair["certificate"])
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    if protocols:
        context.set_alpn_protocols(protocols)
    if version:
        context.minimum_version = context.maximum_version = version
    return context


def connect_tls(port, context, name="localhost", preamble=b"", session=None):
    connection = connect(port)
    connection.sendall(preamble)
    return context.wrap_socket(connection, server_hostname=name, session=session,
                               suppress_ragged_eofs=False)
