"""File formats: `interface` says what one is, `table` lists them, and `choice` picks one."""
