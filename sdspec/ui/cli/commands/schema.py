"""`sdspec schema`."""

import click


@click.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for completion in an editor."""
    import json

    from sdspec.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
