"""The method of López, Hammerl and Schaub as they published it, kept to compare against."""
