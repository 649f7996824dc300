"""Putting the portal on a port, for `portal` and for `serve`."""

import errno
import ipaddress
import logging
import socket
import time
from contextlib import closing, suppress

from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.web.portal.logins import Logins

log = logging.getLogger(__name__)


def listen(host: str, port: int, patience: float = 0) -> socket.socket:
    """`patience` is how many seconds to wait for the port, which a killed service may still hold."""
    family, deadline = socket.AF_INET6 if ":" in host else socket.AF_INET, time.monotonic() + patience
    while True:
        try:
            listening = socket.create_server((host, port), family=family)
            listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a page may wait 40 ms
            return listening
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() >= deadline:
                cause = error.strerror.partition(" (while")[0] if error.strerror else error
                raise InputError(
                    f"Cannot listen on {host}, port {port}: {cause}. Choose another --port or --host."
                ) from None
            time.sleep(0.2)


def announced(project: Project, host: str, listening: socket.socket, *, has_invitations: bool = False) -> str:
    """Logs what the operator should know, and returns the portal's address."""
    address, port = listening.getsockname()[:2]
    if not ipaddress.ip_address(address).is_loopback:
        log.warning("Other machines can reach the portal. Put TLS in front of it, as docs/portal.md shows.")
    with closing(Logins(project.home)) as logins:
        if not (has_invitations or logins.states()):
            log.info(
                "No one has a login yet. Make one with  energy-pipeline members SITE invite NAME --operator"
            )
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def run_portal(project: Project, listening: socket.socket) -> None:
    import uvicorn

    from energy_pipeline.web.portal.app import create_app

    # No access log: it would keep invitation links, and who read what.
    config = uvicorn.Config(create_app(project), log_level="warning", access_log=False, server_header=False)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listening])
