"""Which model scores, where it runs, and what it takes as black and white."""

from qtpy.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget

from napari_iqa._connection import Connection
from napari_iqa._settings import Settings
from napari_iqa._widgets.controls import Choice, Text

_PLACES = (("In this process", False), ("On a Triton server", True))


class ModelTab(QWidget):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection
        self.models = Choice("Model")
        self.places = Choice("Where the model runs")
        self.address = QLineEdit(connection.settings.server)
        self.address.setPlaceholderText("HOST:PORT")
        self.address.setToolTip("The server's gRPC address. Press Enter to connect.")
        self.contrast_limits = QCheckBox("Judge within the contrast limits")
        self.contrast_limits.setToolTip(
            "Take the layer's contrast limits as black and white, not values found from its data."
        )
        self.description = Text()
        layout = QFormLayout(self)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        layout.addRow("Run", self.places)
        layout.addRow("Address", self.address)
        layout.addRow("Model", self.models)
        layout.addRow(self.description)
        layout.addRow(self.contrast_limits)

        self.models.activated.connect(self._apply)
        self.places.activated.connect(self._apply)
        self.address.editingFinished.connect(self._apply)

    def display(self) -> None:
        connection, settings = self._connection, self._connection.settings
        names = dict.fromkeys([*(model.name for model in connection.models), settings.model])
        self.models.offer([(name, name) for name in names], settings.model)
        self.places.offer(_PLACES, settings.use_server)
        self.description.setText(connection.model.description if connection.model else "")

    def _apply(self) -> None:
        settings = Settings(self.models.value(), self.address.text().strip(), self.places.value())
        if settings != self._connection.settings:
            self._connection.choose(settings)


def describe_connection(connection: Connection) -> str:
    """Each state has a sign of its own, so that none depends on colour."""
    settings, model = connection.settings, connection.model
    if connection.client and model:
        where = f"connected to {settings.server}" if settings.use_server else "in this process"
        return f"\N{BLACK CIRCLE} {model}, {where}"
    if connection.problem:
        what = f"Not connected to {settings.server}" if settings.use_server else "No model"
        return f"\N{MULTIPLICATION X} {what}"
    doing = f"Connecting to {settings.server}" if settings.use_server else "Loading the model"
    return f"\N{WHITE CIRCLE} {doing}…"
