"""What a client is made with."""

from __future__ import annotations

import os
import re
import ssl
from dataclasses import dataclass, field

from ._address import Address, Location, parse_address, unwrap
from ._errors import InvalidRequestError

_DEFAULT_TIMEOUT_SECONDS = 30.0


@dataclass(frozen=True)
class Settings:
    address: Address
    token: str = field(repr=False)
    """Empty if there is none."""
    timeout: float = _DEFAULT_TIMEOUT_SECONDS
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[!#-&(-~]*", self.token):
            raise InvalidRequestError("a token is printable ASCII, without spaces or quotes")
        if not self.timeout > 0:
            raise InvalidRequestError(f"timeout is a number of seconds above 0, not {self.timeout}")

    @staticmethod
    def of(
        source: Location | Settings | None,
        token: str | None,
        timeout: float | None,
        tls: ssl.SSLContext | None,
    ) -> Settings:
        """Take what is not given from another client's settings, or from the environment."""
        if not isinstance(source, Settings):
            usual_token = unwrap(os.environ.get("CXSTORE_TOKEN", "")) if token is None else ""
            source = Settings(parse_address(source), usual_token)
        return Settings(
            source.address,
            source.token if token is None else unwrap(token),
            source.timeout if timeout is None else timeout,
            tls or source.tls,
        )
