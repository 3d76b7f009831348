"""A hub that checks, journals and forwards the topics that it is handed, and a client for it."""
