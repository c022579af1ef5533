"""`sdspec schema`."""

import click

from sdspec.spec.json_schema import json_schema


@click.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for completion in an editor."""
    import json

    print(json.dumps(json_schema(), indent=2))
