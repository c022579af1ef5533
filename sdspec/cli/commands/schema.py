"""`sdspec schema`."""


def schema() -> None:
    """Print the JSON Schema of a spec, for completion in an editor."""
    import json

    from sdspec.spec.schema import Settings

    print(
        json.dumps(
            {
                "$schema": "https://json-schema.org/draft/2020-12/schema",
                **Settings.model_json_schema(),
                "title": "sdspec",
            },
            indent=2,
        )
    )
