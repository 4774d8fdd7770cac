"""``python -m dolfinx_mixedelas`` is the ``mixedelas`` command."""

from .cli.main import main

raise SystemExit(main())
