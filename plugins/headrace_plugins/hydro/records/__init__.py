"""From flow and price records to stage outcomes."""
