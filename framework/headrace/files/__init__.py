"""Our own files, written so that a crash never damages an earlier one."""
