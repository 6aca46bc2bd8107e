# Build from the project's root:  docker build -f triton_models/deploy/Dockerfile -t iqa-triton:0.3.0 .
# Triton 2.69. Earlier releases lack security fixes, and can hang when a member's queue is full.
FROM nvcr.io/nvidia/tritonserver:26.05-py3

# An environment of its own leaves the image's packages as NVIDIA tested them. PYTHONPATH is
# replaced because the image's own leads to the packages of DALI, which would shadow these.
ENV PATH=/opt/iqa/bin:$PATH PYTHONPATH=/opt/iqa/lib/python3.12/site-packages HOME=/tmp
COPY . /tmp/source
RUN python3 -m virtualenv /opt/iqa \
    && /opt/iqa/bin/pip install --no-cache-dir /tmp/source \
    && find /tmp -mindepth 1 -delete \
    && useradd --uid 10001 --no-create-home iqa \
    && install --directory --owner=iqa /models /plans

USER 10001
EXPOSE 8000 8001 8002
HEALTHCHECK --interval=10s --start-period=20m CMD ["iqa-server", "health"]
ENTRYPOINT ["iqa-server"]
CMD ["--help"]
