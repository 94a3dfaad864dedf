"""`python -m jaxcir` is the `jaxcir` command."""

from jaxcir.cli.main import main

raise SystemExit(main())
