"""The subcommands that this plugin adds to `scenario-protocol`."""
