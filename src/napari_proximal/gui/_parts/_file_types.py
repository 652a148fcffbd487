"""Making File > Save keep what the plugin's layers hold."""


def offer_our_writers_first() -> None:
    """napari's own writer refuses a floating-point photograph, and drops a stack's calibration.

    Its dialog lists writers in the order in which their plugins were indexed, and a manifest has no
    way to ask for a place. So napari's own are indexed again. They stay on the list.
    """
    from npe2 import PluginManager

    plugins = PluginManager.instance()
    order = [writer.plugin_name for writer in plugins.iter_compatible_writers(["image"])]
    if order[:1] == ["napari"] and "napari-proximal" in order:
        with plugins.events.enablement_changed.blocked():  # Or it would rewrite the settings.
            plugins.disable("napari")
            plugins.enable("napari")
