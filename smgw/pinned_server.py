"""A server that the local configuration names, and knows by its certificate alone."""

from dataclasses import dataclass

from cryptography.hazmat.primitives.serialization import Encoding

from audit.certificates import check_key
from smgw.folder import FolderError
from smgw.key_files import read_certificates
from smgw.keys import Keys
from smgw.tls.context import TlsContext, client_context
from smgw.toml_table import Table


@dataclass(frozen=True)
class PinnedServer:
    certificates: frozenset[bytes]

    @classmethod
    def from_table(cls, table: Table) -> "PinnedServer":
        path = table.path("certificate")
        try:
            certificates = read_certificates(path)
            check_key(certificates[0])
        except FolderError as error:
            raise table.error("certificate", str(error)) from None
        except ValueError as error:
            raise table.error("certificate", f"{path} {error}") from None
        return cls(frozenset(each.public_bytes(Encoding.DER) for each in certificates))

    def context(self, keys: Keys) -> TlsContext:
        """Made for each use, so that it shows the gateway's present certificates."""
        return client_context(keys.tls, admit=self.certificates.__contains__)
