# `sparkling serve` for Open Recon. This file has not been built, nor its image tried on a scanner.
# Put your runs into runs/ in the checkout, and there:
#
#   docker build -f openrecon/Dockerfile --build-arg METADATA="$(base64 -w0 openrecon/label.json)" -t sparkling .
#
# If a run's profile names a gradient response, copy that file too, to the path that it has on your machine.
FROM python:3.11-slim

RUN --mount=target=/source,rw pip install --no-cache-dir /source
COPY runs /runs
RUN useradd --create-home sparkling && install -d -o sparkling /received && chmod -R a+rX /runs
USER sparkling

ARG METADATA
RUN test -n "$METADATA"
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="$METADATA"

VOLUME /received
EXPOSE 9002
# Then it stores what it is receiving, and ends.
STOPSIGNAL SIGINT
CMD ["sparkling", "serve", "/runs", "--host", "0.0.0.0", "--port", "9002", "--output", "/received"]
