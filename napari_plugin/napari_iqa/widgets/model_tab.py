"""Which model scores, where it runs, and what it takes as black and white."""

import dataclasses
from collections import Counter

from qtpy.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget

from napari_iqa.scoring.wording import sentence
from napari_iqa.state.connection import Connection
from napari_iqa.widgets.controls import Choice, Text

_PLACES = (("In this process", False), ("On a Triton server", True))
_DEVICES = (("GPU if there is one", "auto"), ("CPU", "cpu"), ("NVIDIA GPU", "cuda"))


class ModelTab(QWidget):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection
        self.models = Choice("Model")
        self.places = Choice("Where the model runs")
        self.devices = Choice("Device")
        self.address = QLineEdit(connection.settings.server)
        self.address.setPlaceholderText("HOST:PORT")
        self.address.setToolTip("The server's gRPC address. Press Enter to connect.")
        settings = connection.settings
        self.token = _field(settings.token, "none", "Sent with each request, and never saved.")
        self.token.setEchoMode(QLineEdit.EchoMode.Password)
        self.insecure_token = QCheckBox("Send the token without TLS")
        self.insecure_token.setChecked(settings.allow_insecure_token)
        self.tls = QCheckBox("Encrypt with TLS")
        self.tls.setChecked(settings.use_tls)
        self.tls_ca = _field(
            settings.tls_ca, "the public ones", "The PEM file of the one to trust."
        )
        self.tls_cert = _field(settings.tls_cert, "none", "Your PEM file, for mutual TLS.")
        self.tls_key = _field(settings.tls_key, "none", "The PEM file of your certificate's key.")
        self.contrast_limits = QCheckBox("Judge within the contrast limits")
        self.contrast_limits.setToolTip(
            "Take the layer's contrast limits as black and white, not values found from its data."
        )
        self.description = Text()
        layout = QFormLayout(self)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        layout.addRow("Run", self.places)
        layout.addRow("Device", self.devices)
        layout.addRow("Address", self.address)
        layout.addRow("Token", self.token)
        layout.addRow("", self.insecure_token)
        layout.addRow("", self.tls)
        layout.addRow("Authority", self.tls_ca)
        layout.addRow("Certificate", self.tls_cert)
        layout.addRow("Key", self.tls_key)
        layout.addRow("Model", self.models)
        layout.addRow(self.description)
        layout.addRow(self.contrast_limits)

        self.models.activated.connect(self._apply)
        self.places.activated.connect(self._apply)
        self.devices.activated.connect(self._apply)
        self.insecure_token.toggled.connect(self._apply)
        self.tls.toggled.connect(self._apply)
        for field in (self.address, self.token, self.tls_ca, self.tls_cert, self.tls_key):
            field.editingFinished.connect(self._apply)

    def display(self) -> None:
        connection, settings = self._connection, self._connection.settings
        counts = Counter(model.name for model in connection.models)
        versions = [str(model) for model in connection.models if counts[model.name] > 1]
        names = dict.fromkeys([*counts, *versions, settings.model])
        self.models.set_options([(name, name) for name in names], settings.model)
        self.places.set_options(_PLACES, settings.use_server)
        self.devices.set_options(_DEVICES, settings.device)
        self.devices.setEnabled(not settings.use_server)
        self.insecure_token.setEnabled(not self.tls.isChecked())
        for field in (self.tls_ca, self.tls_cert, self.tls_key):
            field.setEnabled(self.tls.isChecked())
        about = connection.model.description if connection.model else ""
        self.description.setText(sentence(connection.problem or about))

    def _apply(self) -> None:
        settings = dataclasses.replace(
            self._connection.settings,
            device=self.devices.value() or "auto",
            allow_insecure_token=self.insecure_token.isChecked(),
            model=self.models.value(),
            server=self.address.text().strip(),
            use_server=self.places.value(),
            use_tls=self.tls.isChecked(),
            tls_ca=_path(self.tls_ca),
            tls_cert=_path(self.tls_cert),
            tls_key=_path(self.tls_key),
            token=self.token.text().strip(),
        )
        if settings != self._connection.settings:
            self._connection.choose(settings)


def _field(text: str, if_empty: str, tip: str) -> QLineEdit:
    field = QLineEdit(text)
    field.setPlaceholderText(if_empty)
    field.setToolTip(tip)
    return field


def _path(field: QLineEdit) -> str:
    return field.text().strip().strip('"')  # as Windows copies a path


def describe_connection(connection: Connection) -> str:
    """Return the state in words, each after its own sign, not a colour."""
    settings, model = connection.settings, connection.model
    if connection.client and model:
        where = (
            f"connected to {settings.server}"
            if settings.use_server
            else f"in this process ({connection.device})"
        )
        where += " with TLS" if settings.use_server and settings.use_tls else ""
        return f"\N{BLACK CIRCLE} {model}, {where}"
    if connection.problem:
        what = f"Not connected to {settings.server}" if settings.use_server else "No model"
        return f"\N{MULTIPLICATION X} {what}"
    doing = f"Connecting to {settings.server}" if settings.use_server else "Loading the model"
    return f"\N{WHITE CIRCLE} {doing}…"
