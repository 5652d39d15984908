"""From a pass to a heading, and from a relative state to the heading that it should give."""
