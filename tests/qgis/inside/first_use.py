"""A new user's first minutes, in a profile without the plugin."""

import os
import sys

import user
from qgis.core import QgsSettings


def install_and_try_the_demo(plugin_zip):
    user.install_from_zip(plugin_zip)
    user.choose_menu("Try the Demo")
    dialog = user.plugin().dialog
    assert dialog.banner.isVisible() and not dialog.run_button.isEnabled()

    user.click(dialog.install_button)
    user.wait_until(lambda: "environment" in dialog.job.status.text())
    user.click(dialog.job.cancel_button)
    user.finish(dialog)
    interpreter = sys.modules[f"{user.PLUGIN}.engine.interpreter"]
    assert not list(interpreter.private.home().iterdir())

    user.click(dialog.install_button)
    user.finish(dialog)
    assert not dialog.isVisible(), dialog.job.status.text()
    assert {"vegetation", "water"} <= {layer.name() for layer in user.result_layers()}
    assert user.project.mapLayersByName("Demo scene")

    private = interpreter.private.installed().python
    user.choose_menu("Engine")
    settings = user.plugin().engine_dialog
    assert "private environment" in settings.state.text()
    settings.use(private)
    assert f"that you chose:\n{private}" in settings.state.text()
    os.environ["GEO_CENMF_PYTHON"] = "another"
    assert interpreter.find_engine().python == "another"
    QgsSettings().remove(interpreter.SETTING)
    QgsSettings().sync()
