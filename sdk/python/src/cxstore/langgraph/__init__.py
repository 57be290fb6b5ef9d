"""LangGraph's checkpointer and long-term memory, kept in cxstore."""

try:
    import langgraph.checkpoint.base  # noqa: F401
except ImportError as error:
    raise ImportError(f"cxstore.langgraph needs cxstore's extra `langgraph`: {error}") from error

from ._saver.saver import CxstoreSaver
from ._store.store import CxstoreStore

__all__ = ["CxstoreSaver", "CxstoreStore"]
