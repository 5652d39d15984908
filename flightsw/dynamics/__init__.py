"""Where the servicer is, and how the target moves beside it."""
