import stromata
from stromata.cli.options import PluginFiles


def command(*, plugins: PluginFiles = None) -> None:
    """List the bundled scenarios, the components and the plugins."""
    print(stromata.catalogue(plugins or ()))
