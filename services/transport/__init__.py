"""ZeroMQ: the feed's messages, the sockets and their keys, and the publisher of events."""
