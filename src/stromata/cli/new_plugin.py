import stromata


def command(name: str, /) -> None:
    """Write an installable plugin with a passing test, in ./NAME.

    Args:
        name: The package's name, such as my-rule.
    """
    folder = stromata.new_plugin(name)
    print(f"Wrote {folder}. Next:\n  cd {folder}\n  pip install -e .\n  pytest\n  stromata run example.toml")
