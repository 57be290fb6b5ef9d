"""Keeps Pydantic AI's conversations in cxstore."""

try:
    import pydantic_ai.conversation_store  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"cxstore.pydantic_ai needs cxstore's extra `pydantic-ai`: {error}"
    ) from error

from ._store import CxstoreConversationStore

__all__ = ["CxstoreConversationStore"]
