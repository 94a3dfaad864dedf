"""Runs tapes as vector code, compiled by LLVM. It knows nothing of jaxprs or of graphs."""
