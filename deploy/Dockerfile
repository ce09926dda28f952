# From the root of a checkout:
#
#   docker build -f deploy/Dockerfile -t lscache --target agent .                  # the agent
#   docker build -f deploy/Dockerfile -t traefik-lscache --target traefik .        # Traefik with the plugin
#   docker build -f deploy/Dockerfile -t traefik-lscache --target traefik-native . # the same, compiled in
#
# Add --pull to get the newest patch releases of Traefik and Go.

ARG TRAEFIK_IMAGE=traefik:v3.7
ARG GO_IMAGE=golang:1.27-alpine

FROM ${TRAEFIK_IMAGE} AS traefik
COPY .traefik.yml go.mod /plugins-local/src/github.com/traefik-lscache/traefik-lscache/
COPY plugin /plugins-local/src/github.com/traefik-lscache/traefik-lscache/plugin

# The builder before BuildKit sets neither BUILDPLATFORM nor TARGETARCH, and builds for its own machine.
FROM --platform=${BUILDPLATFORM:-linux} ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -o /out/usr/local/bin/lscache \
        -ldflags "-s -w -X github.com/traefik-lscache/traefik-lscache/agent/internal/version.release=$VERSION" \
        ./agent/cmd/lscache \
    && source=/out/usr/share/lscache/plugins-local/src/github.com/traefik-lscache/traefik-lscache \
    && mkdir -p $source /empty \
    && cp -R .traefik.yml go.mod plugin $source \
    && chmod -R a+rX /out

# Alpine brings the root certificates, and the cp with which an init container hands the plugin to Traefik.
FROM alpine:3.23 AS agent
COPY --from=build /out /
# A new volume takes the owner of the folder that it covers.
COPY --from=build --chown=65532:65532 /empty /run/lscache
COPY --from=build --chown=65532:65532 /empty /var/lib/lscache
# Traefik's Helm chart runs as this user too.
USER 65532:65532
HEALTHCHECK --interval=10s --timeout=10s --start-period=2m CMD ["lscache", "stats"]
ENTRYPOINT ["lscache"]
CMD ["serve"]

# These come last because the builder before BuildKit runs every stage above its target.
FROM --platform=${BUILDPLATFORM:-linux} ${TRAEFIK_IMAGE} AS traefik-version
RUN traefik version | grep '^Version:' >/traefik-version

FROM --platform=${BUILDPLATFORM:-linux} ${GO_IMAGE} AS build-native
WORKDIR /src
COPY . .
ARG TARGETARCH
COPY --from=traefik-version /traefik-version /
# Unset, it is the version in TRAEFIK_IMAGE, whose program this build replaces.
ARG TRAEFIK_VERSION
ARG TRAEFIK_SOURCE
ARG TRAEFIK_REPLACE
RUN read -r _ replaced </traefik-version \
    && GOARCH=$TARGETARCH TRAEFIK_OLDEST=$replaced sh deploy/native/build.sh /out/traefik

FROM traefik AS traefik-native
COPY --from=build-native /out/traefik /usr/local/bin/traefik

# The default target.
FROM agent
