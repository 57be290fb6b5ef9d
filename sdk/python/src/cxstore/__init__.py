"""A client for cxstore, which keeps AI agents' histories in a bucket or a folder.

The adapters are modules of their own, each with an extra: `cxstore.langgraph`,
`cxstore.openai_agents`, `cxstore.claude`, `cxstore.pydantic_ai` and `cxstore.adk`.
"""

from ._async_client import AsyncClient
from ._client import Client
from ._errors import (
    AccessError,
    ConflictError,
    CxstoreError,
    HeadMovedError,
    InvalidRequestError,
    KeyReusedError,
    NameTakenError,
    NeedsUpgradeError,
    NotFoundError,
    StartError,
    TooLargeError,
    UnavailableError,
    UnreadableError,
    WrongVersionError,
)
from ._model import Context, Fields, NewTurn, Page, Result, Step, Turn
from ._query import quote

__all__ = [
    "AccessError",
    "AsyncClient",
    "Client",
    "ConflictError",
    "Context",
    "CxstoreError",
    "Fields",
    "HeadMovedError",
    "InvalidRequestError",
    "KeyReusedError",
    "NameTakenError",
    "NeedsUpgradeError",
    "NewTurn",
    "NotFoundError",
    "Page",
    "Result",
    "StartError",
    "Step",
    "TooLargeError",
    "Turn",
    "UnavailableError",
    "UnreadableError",
    "WrongVersionError",
    "quote",
]
