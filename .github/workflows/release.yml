# NOT YET RUN: the project has had no release. Try it on a fork before the first tag.
#
# A tag of the form vX.Y.Z, which is what Traefik's plugin catalog takes, publishes the archives of
# "make dist" and two images: the agent, and Traefik with the plugin.
#
# All is built with the newest Go. The version in go.mod is only the oldest that works, and lacks later security fixes.
name: Release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          check-latest: true
      - run: make test

  images:
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      packages: write
    strategy:
      matrix:
        target: [agent, traefik]
    steps:
      - uses: actions/checkout@v5
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Build and push
        env:
          TARGET: ${{ matrix.target }}
        run: >-
          docker buildx build --pull --push --file deploy/Dockerfile --target "$TARGET"
          --platform linux/amd64,linux/arm64 --build-arg "VERSION=$GITHUB_REF_NAME"
          --tag "ghcr.io/${GITHUB_REPOSITORY,,}/$TARGET:$GITHUB_REF_NAME" .

  archives:
    needs: images
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          check-latest: true
      - run: make dist VERSION="$GITHUB_REF_NAME"
      - run: gh release create "$GITHUB_REF_NAME" dist/* --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
