"""What lies behind the public names. Import those from `hil`: these modules may move."""
