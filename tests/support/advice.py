"""Following the advice of a reader's warning or refusal."""

import re

import yaml


def settings_in(message):
    """Each that it offers, as a file would give it."""
    return [yaml.load(f"{{{text}}}", yaml.BaseLoader) for text in re.findall(r"set `(.*?)`", str(message))]
