"""Delimited text: how a table is written, what its columns mean, and reading it."""

from msw_flow.readers.formats.text.reader import read, scan

__all__ = ["read", "scan"]
