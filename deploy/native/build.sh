#!/bin/sh
# Builds Traefik with the plugin compiled in: build.sh OUTPUT. docs/guides/compiled.md has more.
#
#   TRAEFIK_VERSION  a release of the 3.7 line, or of 3.8 (NOT YET RUN; it needs Go 1.27)
#   TRAEFIK_OLDEST   optional: the release that this build replaces. It is the default for TRAEFIK_VERSION,
#                    and an older one is refused, since that would take security fixes back.
#   TRAEFIK_SOURCE   optional: that release's source, as a folder or a .tar.gz
#   TRAEFIK_REPLACE  optional: modules to use in place of Traefik's pins, as OLD=NEW@VERSION, with spaces
#   PLUGIN_OVERLAY   optional: a folder whose files replace those of plugin/
set -eu

module=github.com/traefik-lscache/traefik-lscache
traefik=github.com/traefik/traefik/v3
checkout=$(cd "$(dirname "$0")/../.." && pwd)

fail() {
	echo "traefik-native: $*" >&2
	exit 1
}

# rank turns 3.MINOR.PATCH into a number that sorts as the releases do.
rank() {
	rest=${1#3.}
	patch=${rest#*.}
	echo $((${rest%%.*} * 1000 + ${patch%%[!0-9]*}))
}

[ $# = 1 ] || fail "usage: TRAEFIK_VERSION=3.7.N $0 OUTPUT"
oldest=${TRAEFIK_OLDEST:-}
oldest=${oldest#v}
version=${TRAEFIK_VERSION:-$oldest}
version=${version#v}
case $version in
3.7.[0-9]*) ;;
3.8.[0-9]*) echo "traefik-native: no build of Traefik 3.8 with this plugin has been run yet, so test it before you rely on it" >&2 ;;
*) fail "TRAEFIK_VERSION is '$version', and must be a release of the 3.7 or 3.8 line, such as 3.7.13" ;;
esac
case $oldest in
'') ;;
3.[0-9]*.[0-9]*)
	[ "$(rank "$version")" -ge "$(rank "$oldest")" ] ||
		fail "TRAEFIK_VERSION is $version, which would replace the newer Traefik $oldest; leave it unset, or set TRAEFIK_IMAGE to traefik:v$version"
	;;
*) fail "the Traefik to be replaced has the version '$oldest', which is no release of Traefik 3" ;;
esac

mkdir -p "$(dirname "$1")"
output=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
# The folder keeps its name from one build to the next, since Go's build cache goes by paths.
work=$output.src
rm -rf "$work"
mkdir -p "$work/main" "$work/lscache"
export GOWORK=off

if [ -z "${TRAEFIK_SOURCE:-}" ]; then
	(cd "$work/main" && go mod init download 2>/dev/null && go mod download "$traefik@v$version") ||
		fail "Traefik $version could not be downloaded, or needs a newer Go than this one"
	source=$(cd "$work/main" && go list -m -f '{{.Dir}}' "$traefik@v$version")
	rm -f "$work/main/go.mod" "$work/main/go.sum"
elif [ -d "$TRAEFIK_SOURCE" ]; then
	source=$(cd "$TRAEFIK_SOURCE" && pwd)
else
	source=$work/traefik
	mkdir "$source"
	tar -xzf "$TRAEFIK_SOURCE" -C "$source" || fail "TRAEFIK_SOURCE: $TRAEFIK_SOURCE is neither a folder nor a .tar.gz"
	# A release's archive has no top folder, and one of a git tag has.
	[ -f "$source/go.mod" ] || source=$(echo "$source"/*)
fi
grep -qs "^module $traefik\$" "$source/go.mod" || fail "TRAEFIK_SOURCE: ${TRAEFIK_SOURCE:-$source} does not hold Traefik's source"
released=$(grep -s -m1 -o '^## \[v3\.[0-9][^]]*' "$source/CHANGELOG.md" || true)
[ -z "${TRAEFIK_SOURCE:-}" ] || [ -z "$released" ] || [ "${released#*v}" = "$version" ] ||
	fail "TRAEFIK_SOURCE holds ${released#*v}, but TRAEFIK_VERSION is $version"
[ -f "$source/webui/static/index.html" ] ||
	echo "traefik-native: this build has no Traefik dashboard; for that, set TRAEFIK_SOURCE to traefik-v$version.src.tar.gz" >&2

# The plugin goes in as a module that requires nothing: the agent's requirements would move Traefik's versions.
grep -E '^(module|go) ' "$checkout/go.mod" >"$work/lscache/go.mod"
cp -R "$checkout/plugin" "$work/lscache"
[ -z "${PLUGIN_OVERLAY:-}" ] || cp -R "$PLUGIN_OVERLAY/." "$work/lscache/plugin"
find "$work/lscache" -name '*_test.go' -exec rm {} +

# Only the main package is new, so a change of the plugin recompiles nothing else of Traefik.
cd "$work/main"
for file in "$source"/cmd/traefik/*.go "$source/go.mod" "$source/go.sum"; do
	cat "$file" >"$(basename "$file")"
done
grep -v '^//go:build' "$checkout/deploy/native/lscache.go" >lscache.go

# Traefik's extension point is in its source releases, but is not published as a module.
ext=$source/pkg/config/dynamic/ext
[ -f "$ext/go.mod" ] || ext=$checkout/e2e/traefik/ext
go mod edit -module=traefik-native -require="$traefik@v$version" -require="$module@v0.0.0" \
	-replace="$module=../lscache" -replace="github.com/traefik/traefik/dynamic/ext=$ext"
[ -z "${TRAEFIK_SOURCE:-}" ] || go mod edit -replace="$traefik=$source"
for replacement in ${TRAEFIK_REPLACE:-}; do
	go mod edit -replace="$replacement"
done

# -mod=mod adds the checksums of Traefik itself and of the replacements.
go list -mod=mod -deps . >/dev/null ||
	fail "a module that Traefik $version needs could not be had; docs/guides/compiled.md says how to use another in its place"
CGO_ENABLED=0 go build -buildvcs=false -o "$output" -ldflags "-s -w -X $traefik/pkg/version.Version=$version" .
