"""The built-in plugins. Reach them by name through the registry; these modules are private."""
