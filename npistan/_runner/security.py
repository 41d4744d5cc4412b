"""Who may talk to Dask. Whoever can connect to a scheduler can run code as its owner."""

import ipaddress
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from npistan._errors import NpistanError

ENCRYPTED = ("tls", "wss")
KEYS = (
    "Set distributed.comm.tls.ca-file, client.cert and client.key in Dask's configuration, or "
    "give the Runner the scheduler's security."
)
log = logging.getLogger("npistan")


@contextmanager
def temporary_keys(folder: Path) -> Iterator[Any]:
    """Dask's ``Security`` for mutual TLS, with new keys in a private folder within ``folder``.

    dask-jobqueue's own key files last until they are garbage collected.
    """
    from distributed import Security

    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=folder) as private:
        cert, key = Path(private, "cert.pem"), Path(private, "key.pem")
        for path, text in ((cert, made.tls_ca_file), (key, made.tls_worker_key)):
            path.touch(mode=0o600)
            path.write_text(text, encoding="ascii")
        files = {"tls_ca_file": str(cert)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key)}
        yield Security(require_encryption=True, **files)


def check_address(address: str, security: Any) -> None:
    """A user's own scheduler needs TLS, unless it is on this machine or ``security`` is False."""
    from distributed.comm.addressing import parse_address, parse_host_port

    scheme, place = parse_address(address)
    if scheme in (*ENCRYPTED, "inproc") or security is False:
        return
    if security is not None:
        raise NpistanError(f"{address} would not use the keys given. Name its tls:// address.")
    if not _is_loopback(parse_host_port(place, 8786)[0]):
        raise NpistanError(
            f"The connection to {address} would be neither authenticated nor encrypted. Start the "
            f"scheduler with TLS, and name its tls:// address. {KEYS} On a network that you "
            "trust, pass --insecure-scheduler (security=False)."
        )
    log.warning("The scheduler at %s has no TLS, so any user of this machine can use it.", address)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
