import stromata
from stromata.cli.options import PluginFiles


def command(name: str, /, *, plugins: PluginFiles = None) -> None:
    """Explain a component's parameters, or show a scenario in full.

    Args:
        name: A component, a scenario, or "run".
    """
    print(stromata.describe(name, plugins or ()))
