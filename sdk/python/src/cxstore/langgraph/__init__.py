"""LangGraph's checkpointer and long-term memory, kept in cxstore."""

from ._saver import CxstoreSaver
from ._store import CxstoreStore

__all__ = ["CxstoreSaver", "CxstoreStore"]
