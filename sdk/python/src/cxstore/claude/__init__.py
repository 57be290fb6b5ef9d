"""A session store for the Claude Agent SDK: `ClaudeAgentOptions(session_store=...)`."""

try:
    import claude_agent_sdk  # noqa: F401
except ImportError as error:
    raise ImportError(f"cxstore.claude needs cxstore's extra `claude`: {error}") from error

from ._store import CxstoreSessionStore

__all__ = ["CxstoreSessionStore"]
