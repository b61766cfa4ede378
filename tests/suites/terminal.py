"""Runs a command in a terminal, answers its questions, and prints what the terminal showed.

    terminal.py ANSWERS COMMAND...

ANSWERS is a JSON list of [a question's text, the answer, whether it is secret], in order.
"""

import contextlib
import json
import os
import pty
import signal
import sys
import termios
import time

TIMEOUT_SECONDS = 120


def main() -> int:
    answers: list[tuple[str, str, bool]] = json.loads(sys.argv[1])
    child, terminal = pty.fork()
    if child == 0:
        os.execv(sys.argv[2], sys.argv[2:])

    signal.alarm(TIMEOUT_SECONDS)
    unanswered = b""
    # On Linux, reading fails once the command has ended.
    with contextlib.suppress(OSError):
        while shown := os.read(terminal, 4096):
            os.write(sys.stdout.fileno(), shown)
            unanswered += shown
            if answers and answers[0][0].encode() in unanswered:
                _, answer, is_secret = answers.pop(0)
                # The command asks a moment before it turns the echo off, so a secret must wait.
                while is_secret and termios.tcgetattr(terminal)[3] & termios.ECHO:
                    time.sleep(0.01)
                os.write(terminal, f"{answer}\n".encode())
                unanswered = b""

    assert not answers, f"never asked: {answers[0][0]}"
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


if __name__ == "__main__":
    sys.exit(main())
