"""One module for each subcommand, with `configure(parser)` and `execute(args)`. Keep their imports light."""
