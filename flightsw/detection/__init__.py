"""From counts to triggers and passes."""
