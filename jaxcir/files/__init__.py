"""Reading field data from files and data frames. Nothing here runs on a device."""
