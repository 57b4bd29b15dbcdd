"""Writes mails with Python's own `email` package, from files in the current folder.

Usage: mail.py signed|tampered|receipts|attachments
"""

import subprocess
import sys
from email import policy
from email.message import EmailMessage, MIMEPart
from pathlib import Path


def text(body: str, encoding: str) -> EmailMessage:
    mail = EmailMessage()
    mail["Subject"] = "An offer"
    mail.set_content(body, cte=encoding)
    return mail


def from_file(name: str, encoding: str = "quoted-printable") -> EmailMessage:
    return text(Path(name).read_text(encoding="utf-8"), encoding)


def signed(content: EmailMessage, author: str, encoding: str = "7bit") -> EmailMessage:
    """PGP/MIME, with the signature in `encoding`."""
    canonical = content.as_bytes(policy=policy.SMTP)
    armor = subprocess.check_output(["gpg", "-u", author, "-ba"], input=canonical)
    signature = MIMEPart()
    signature.set_content(armor, "application", "pgp-signature", cte=encoding)
    mail = EmailMessage()
    mail["Received"] = "from far away " * 200
    mail["Content-Type"] = 'multipart/signed; protocol="application/pgp-signature"'
    mail.set_payload([content, signature])
    return mail


def save(name: str, mail: EmailMessage) -> None:
    Path(name).write_bytes(mail.as_bytes())


def write_signed() -> None:
    for encoding in ["8bit", "quoted-printable", "base64"]:
        save(f"inline-{encoding}", from_file("doc.asc", encoding))
        save(f"mime-{encoding}", signed(from_file("doc"), "alice@", encoding))
    attached = from_file("doc.asc")
    attached.add_attachment(b"%PDF-", "application", "pdf")
    save("inline-attached", attached)


def write_tampered() -> None:
    save("inline", from_file("doc.asc"))
    save("mime", signed(from_file("doc"), "alice@"))
    save("forwarded", signed(from_file("doc.asc"), "bob@"))
    listed = text("Pay Eve.", "7bit")
    listed.make_mixed()
    listed.attach(signed(from_file("doc", "base64"), "alice@"))
    save("listed", listed)


def write_receipts() -> None:
    for encoding in ["quoted-printable", "base64"]:
        save(encoding, from_file("letter", encoding))
    attached = text("Here it is.", "7bit")
    receipt = Path("doc.tlog-proof").read_bytes()
    attached.add_attachment(receipt, "application", "octet-stream")
    save("attached", attached)


def write_attachments() -> None:
    mail = text("Here they are.", "7bit")
    for name in ["doc.sig", "doc.sig.confirmation.asc", "doc.timestamp.asc", "doc.tlog-proof"]:
        mail.add_attachment(Path(name).read_bytes(), "application", "octet-stream", filename=name)
    save("attachments", mail)


if __name__ == "__main__":
    jobs = {
        "signed": write_signed,
        "tampered": write_tampered,
        "receipts": write_receipts,
        "attachments": write_attachments,
    }
    jobs[sys.argv[1]]()
