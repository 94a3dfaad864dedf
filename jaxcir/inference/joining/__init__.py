"""Several models of independent data sets, as one."""
