"""Multistage problems as data: a graph of linear stage problems, and the ways to state one."""
