#!/bin/sh
# Score a file over plain HTTP, and get JSON back:  sh http_client.sh HOST:PORT IMAGE
set -eu

bytes=$(($(wc -c < "$2")))
header='{"inputs": [{"name": "IMAGE", "datatype": "UINT8", "shape": ['$bytes'],
  "parameters": {"binary_data_size": '$bytes'}}],
  "outputs": [{"name": "SCORE"}, {"name": "PROBABILITIES"}]}'

{ printf %s "$header"; cat < "$2"; } | curl --silent --show-error --fail-with-body --max-time 30 \
  --header "Content-Type: application/octet-stream" \
  --header "Inference-Header-Content-Length: ${#header}" --data-binary @- \
  "http://$1/v2/models/iqa/infer"
