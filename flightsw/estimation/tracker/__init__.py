"""Heading and heading rate with no orbit: López, Hammerl and Schaub, "Dynamic Detection of Nearby
Space Objects with Binary Wide Field of View X-Ray Sensing"."""
