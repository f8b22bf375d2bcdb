# The newest 3.11, with its security fixes. constraints.txt is for this minor version.
FROM python:3.11-slim-bookworm

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --uid 10001 --create-home twin \
    && install -d -o twin /config /home/twin/.local /home/twin/.local/state

USER 10001
WORKDIR /home/twin
# One small replay compiles the kernels, so that a worker starts in seconds.
ENV NUMBA_CACHE_DIR=/home/twin/.kernels
RUN twinctl init && twinctl simulate --duration 1h && twinctl replay export.csv && rm export* plant*

ENTRYPOINT ["twinctl"]
CMD ["--help"]
