"""LangGraph's checkpointer and long-term memory, kept in cxstore."""
