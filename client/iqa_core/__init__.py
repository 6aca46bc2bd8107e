"""What the client, the server, the plugin and training share. None of it is promised to users."""

import os

# Set here, before anything loads ONNX Runtime, which would otherwise keep a device identifier and
# report its use to Microsoft.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
