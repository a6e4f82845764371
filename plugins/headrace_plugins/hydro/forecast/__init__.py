"""A forecast's file, read against the calendar and the weather of a saved plan."""
