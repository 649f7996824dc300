import ipaddress
import logging
import socket
from contextlib import suppress

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.web.portal.invitations import PORT

log = logging.getLogger(__name__)


@click.command("portal")
@with_project
@click.option(
    "--port", type=click.IntRange(0, 65535), default=PORT, show_default=True, help="0 picks a free one."
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
def command(project: Project, port: int, host: str) -> None:
    """Serve the members' portal, the operator's pages and the API."""
    import uvicorn

    from energy_pipeline.web.portal.app import create_app

    app = create_app(project)
    with _listen(host, port) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a page may wait 40 ms to be sent
        address, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            log.warning(
                "Other machines can reach the portal. Put TLS in front of it, as docs/portal.md shows."
            )
        if not app.state.portal.logins.states():
            log.info(
                "No one has a login yet. Make one with  energy-pipeline members SITE invite NAME --operator"
            )
        click.echo(
            f"The portal is at http://{f'[{host}]' if ':' in host else host}:{port}  (Ctrl+C stops it)"
        )
        # No access log: it would keep invitation links, and who read what.
        config = uvicorn.Config(app, log_level="warning", access_log=False, server_header=False)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = error.strerror.partition(" (while")[0] if error.strerror else error
        raise InputError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --port or --host."
        ) from None
