"""The openssl command as the other party: it makes keys, signs, encrypts and checks."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key


def openssl(*arguments, stdin=b""):
    done = subprocess.run(["openssl", *map(str, arguments)], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@dataclass
class Party:
    certificate_path: Path
    key_path: Path

    @classmethod
    def create(cls, folder, name, kind="prime256v1"):
        party = cls(folder / f"{name}.crt", folder / f"{name}.key")
        key = [kind] if kind.startswith("rsa") else ["ec", "-pkeyopt", f"ec_paramgen_curve:{kind}"]
        files = ["-keyout", party.key_path, "-out", party.certificate_path]
        openssl("req", "-x509", "-nodes", "-subj", f"/CN={name}", "-newkey", *key, *files)
        return party

    @property
    def certificate(self):
        return x509.load_pem_x509_certificate(self.certificate_path.read_bytes())

    @property
    def key(self):
        return load_pem_private_key(self.key_path.read_bytes(), None)

    def sign(self, content, *options):
        signer = ["-signer", self.certificate_path, "-inkey", self.key_path]
        command = ["cms", "-sign", "-nodetach", "-binary", "-outform", "DER"]
        return openssl(*command, *signer, *options, stdin=content)

    def decrypt(self, der):
        recipient = ["-recip", self.certificate_path, "-inkey", self.key_path]
        return openssl("cms", "-decrypt", "-binary", "-inform", "DER", *recipient, stdin=der)


def encrypt(content, certificate_path, *options, cipher="-aes-128-gcm"):
    command = ["cms", "-encrypt", "-binary", "-outform", "DER", cipher]
    return openssl(*command, "-recip", certificate_path, *options, stdin=content)


def verify(der, certificate_path, *options):
    command = ["cms", "-verify", "-binary", "-inform", "DER", "-purpose", "any"]
    return openssl(*command, "-CAfile", certificate_path, *options, stdin=der)
