"""The long-term memory: `store` is the interface, over `layout` and `filters`."""
