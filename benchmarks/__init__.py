"""Speed and memory, measured side by side. Run them with `nox -s bench`."""
