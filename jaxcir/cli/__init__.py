"""The `jaxcir` command: a thin layer over the library."""
