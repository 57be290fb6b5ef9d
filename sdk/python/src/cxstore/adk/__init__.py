"""Keeps Google ADK's sessions in cxstore."""

try:
    import google.adk  # noqa: F401
except ImportError as error:
    raise ImportError(f"cxstore.adk needs cxstore's extra `adk`: {error}") from error

from ._service import CxstoreSessionService

__all__ = ["CxstoreSessionService"]
