"""python -m sgks_fast: the `sgks` command."""

from ._cli import main

raise SystemExit(main())
