"""Commands on their way to a run: from words to packets, and from a socket or a key to the loop."""
