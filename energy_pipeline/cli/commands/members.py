from contextlib import closing
from datetime import timedelta

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.web import formats
from energy_pipeline.web.portal.invitations import LOCAL_URL, link, login_for, members_of
from energy_pipeline.web.portal.logins import INVITATION_LIFETIME, Logins

ACTIONS = click.Choice(["list", "invite", "reset", "remove", "token"])


@click.command("members")
@with_project
@click.argument("action", type=ACTIONS, default="list", metavar="[ACTION]")
@click.argument("name", required=False)
@click.option("--operator", is_flag=True, help="Invite an operator, who sees everyone's figures.")
@click.option(
    "--all", "everyone", is_flag=True, help="Invite each member who has no password and no open link."
)
@click.option(
    "--write",
    "writes",
    multiple=True,
    metavar="SERIES",
    help="A token that only sends this series, or a pattern.",
)
@click.option("--url", help=f"The portal's address, for the links.  [default: portal_url, or {LOCAL_URL}]")
@click.option(
    "--days",
    type=click.IntRange(1, 90),
    default=INVITATION_LIFETIME.days,
    show_default=True,
    help="A link's life.",
)
def command(
    project: Project,
    action: str,
    name: str | None,
    operator: bool,
    everyone: bool,
    writes: tuple[str, ...],
    url: str | None,
    days: int,
) -> None:
    """Manage the portal's logins.

    \b
    list         every login, and the members who have none
    invite NAME  print a link that sets a password, and works once
    reset NAME   end the password, sessions and tokens, and print a new link
    remove NAME  delete the login, with its sessions, tokens and visits
    token NAME   print a new token for the API
    """
    if (operator or everyone) and action != "invite":
        raise InputError("--operator and --all go with  invite  only.")
    if writes and action != "token":
        raise InputError("--write goes with  token  only.")
    if everyone and (name or operator):
        raise InputError("--all invites the members. Give it no NAME and no --operator.")
    url = url or project.site.portal_url or LOCAL_URL
    if not url.startswith(("http://", "https://")):
        raise InputError(f'--url "{url}" is not an address. Write it like https://energy.example.org')
    lifetime = timedelta(days=days)
    with closing(Logins(project.home)) as logins:
        if action == "list":
            _list(project, logins)
        elif everyone:
            _invite_all(project, logins, url, lifetime)
        elif name is None:
            raise InputError(f"Name the login:  energy-pipeline members SITE {action} NAME")
        elif action == "remove":
            logins.remove(name)
            click.echo(f"Removed {name}, and ended their sessions and tokens.", err=True)
        elif action == "token":
            click.echo(_token(project, logins, name, writes))
        else:
            if action == "reset":
                secret = logins.reset(name, lifetime)
            else:
                secret = logins.invite(login_for(project.site, name, operator=operator), lifetime)
            click.echo(
                f"Send {name} this link. It works once, within {formats.count(days, 'day')}.", err=True
            )
            click.echo(link(secret, url))


def _token(project: Project, logins: Logins, name: str, writes: tuple[str, ...]) -> str:
    for series in writes:
        if not set(series) & set("*?[") and (refusal := project.site.refusal_of(series)):
            raise InputError(f"--write: {refusal}")
    return logins.make_token(
        name, f"Writes {', '.join(writes)}" if writes else "Made by the operator", writes
    )


def _invite_all(project: Project, logins: Logins, url: str, lifetime: timedelta) -> None:
    served = {login.name for login, state in logins.states().items() if state != "expired"}
    waiting = [name for name in members_of(project.site) if name not in served]
    for name in waiting:
        click.echo(
            f"{name}\t{link(logins.invite(login_for(project.site, name, operator=False), lifetime), url)}"
        )
    click.echo(f"Invited {formats.count(len(waiting), 'member')}.", err=True)


def _list(project: Project, logins: Logins) -> None:
    members = members_of(project.site)
    rows = dict.fromkeys(members, ("member", "not invited"))
    for login, state in logins.states().items():
        if login.operator:
            rows[login.name] = ("operator", state)
        else:
            rows[login.name] = (
                "member",
                state if login.name in members else f"{state}, but not in site.yaml",
            )
    if not rows:
        click.echo("No logins yet. Make one with  energy-pipeline members SITE invite NAME --operator")
    width = max(map(len, rows), default=0)
    for name, (role, state) in rows.items():
        click.echo(f"{name:{width}}  {role:8}  {state}")
