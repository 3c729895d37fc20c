"""`blindcomm schema`."""

import json

from blindcomm.cli.plugins import Plugins, load_plugins


def schema(plugins: Plugins = None) -> None:
    """Print the scenario's JSON Schema, for completion in an editor."""
    from blindcomm.scenario.schema import scenario_schema

    load_plugins(plugins)
    print(json.dumps(scenario_schema(), indent=1))
