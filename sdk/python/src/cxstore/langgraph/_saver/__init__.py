"""The checkpointer. From the top down:

saver        LangGraph's interface
thread       a thread's lock and retries; `batcher` joins its writes into commits
writing      what LangGraph saves, as a step; `history` and `reading` are the way back
draft, log   turns on their way into the context, and those read from it
sharing      a document's parts as turns, each stored once by way of the `catalogue`
codec        values as documents, by way of the serializer
"""
