"""LangGraph's checkpointer and long-term memory, kept in cxstore."""

from ._saver import CxstoreSaver

__all__ = ["CxstoreSaver"]
