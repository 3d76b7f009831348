"""Wind and the transport of gas."""
