"""Runs Canaille's own command line many times in one process, since starting it is slow.

Each line of standard input is a JSON list of arguments. Each is answered by one line of JSON,
with the command's exit status and output. The settings are in ./canaille.toml.
"""

import gc
import json
import sys
import traceback

import click
from canaille.app import models
from canaille.app.commands import with_backendcontext
from canaille.backends import Backend
from canaille.commands import cli, create_cli_app
from click.testing import CliRunner
from flask.cli import ScriptInfo, with_appcontext


@cli.command()
@click.argument("name")
@with_appcontext
@with_backendcontext
def unlock(name):
    """Do what the Unlock button of Canaille's profile page does, for which it has no command."""
    user = Backend.instance.get(models.User, name)
    user.lock_date = None
    Backend.instance.save(user)


def main():
    # Collecting garbage would take a fifth of the run, to save 20 MB.
    gc.disable()
    # Flask builds the application once for each ScriptInfo.
    application = ScriptInfo(create_app=create_cli_app)

    for line in sys.stdin:
        result = CliRunner().invoke(cli, json.loads(line), obj=application)
        errors = result.stderr
        if result.exit_code:
            errors += "".join(traceback.format_exception(result.exception))
        answer = {"status": result.exit_code, "stdout": result.stdout, "stderr": errors}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
