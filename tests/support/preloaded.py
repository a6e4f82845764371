"""What the process that commands are forked from does once for them all."""

from numba.core.registry import cpu_target

cpu_target.target_context.refresh()  # which the first kernel to be loaded would do
