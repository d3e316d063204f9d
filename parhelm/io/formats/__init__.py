"""File formats: `interface` says what one is, `table` lists them, and `choice` picks one."""

from parhelm.io.formats.choice import output_format as output_format
