"""Which devices and readings can be trusted, and when the stage may move."""
