"""An SMTP server on loopback. It prints its port, and then one line of JSON for each mail.

    mail_server.py starttls|smtps|plain CERT KEY

After STARTTLS it demands a sign-in. It refuses mail to refused...@ for good, and mail to
later...@ the first time. tests/gateway/harness/mail_server.rs starts it.
"""

import asyncio
import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult

CREDENTIALS = (b"gateway", b"Smtp-Secret-1")


class Handler:
    def __init__(self) -> None:
        self.has_deferred = False

    async def handle_RCPT(self, _server, _session, envelope, address, _options) -> str:
        if address.startswith("refused"):
            return "550 5.1.1 No such mailbox"
        if address.startswith("later") and not self.has_deferred:
            self.has_deferred = True
            return "451 4.7.1 Try again later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope) -> str:
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        mail = {
            "recipients": envelope.rcpt_tos,
            "headers": {name: str(value) for name, value in message.items()},
            "body": message.get_content(),
        }
        print(json.dumps(mail), flush=True)
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, sent) -> AuthResult:
    return AuthResult(success=(sent.login, sent.password) == CREDENTIALS, handled=False)


async def main(mode: str, certificate: str, key: str) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    options = {
        "starttls": {"tls_context": context, "require_starttls": True, "auth_required": True},
        "smtps": {"auth_require_tls": False},
        "plain": {},
    }[mode]

    handler = Handler()
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(handler, hostname="localhost", authenticator=authenticate, **options),
        "127.0.0.1",
        0,
        ssl=context if mode == "smtps" else None,
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
