"""The search for schedules under a given plan."""
