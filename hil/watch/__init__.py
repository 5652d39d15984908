"""The live page: a process of its own, which reads a log and never writes."""
