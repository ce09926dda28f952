package applications

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

const manifestType = "application/vnd.oci.image.manifest.v1+json"

func startRegistry(t *testing.T) *harness.Scenario {
	t.Helper()
	s := start(t, "docker-registry", "htpasswd")
	home, address := t.TempDir(), harness.FreeAddress()
	output(t, command(home, "htpasswd", "-cbB", "passwords", "alice", "secret"))
	config := fmt.Sprintf("version: 0.1\nhttp: {addr: %q}\nstorage: {filesystem: {rootdirectory: %q}}\nauth: {htpasswd: {realm: test, path: passwords}}\n",
		address, filepath.Join(home, "images"))
	harness.Must(t, stack.WriteFile(filepath.Join(home, "config.yml"), []byte(config)))
	serve(t, s, command(home, "docker-registry", "serve", "config.yml"), address)
	return s
}

func basic(credentials string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func digestOf(content string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(content))) }

// push makes the calls of `docker push` for an image that is only a configuration, and returns its manifest.
func push(t *testing.T, client *harness.Client, config string) string {
	t.Helper()
	blob := "/v2/app/blobs/" + digestOf(config)
	client.Head(blob).Status(404)
	upload, err := url.Parse(client.Post("/v2/app/blobs/uploads/", "").Status(202).Header.Get("Location"))
	harness.Must(t, err)
	client.Do(http.MethodPut, upload.RequestURI()+"&digest="+digestOf(config), config).Status(201)
	client.Head(blob).Status(200)

	manifest := fmt.Sprintf(`{"schemaVersion":2,"mediaType":%q,"layers":[],`+
		`"config":{"mediaType":"application/vnd.oci.image.config.v1+json","digest":%q,"size":%d}}`, manifestType, digestOf(config), len(config))
	client.Do(http.MethodPut, "/v2/app/manifests/latest", manifest, "Content-Type: "+manifestType).Status(201)
	return manifest
}

func TestRegistryKeepsItsPasswordAndMovesItsTags(t *testing.T) {
	s := startRegistry(t)
	anyone := s.With("Accept: " + manifestType)
	alice := anyone.With(basic("alice:secret"))

	for version := range 2 {
		config := fmt.Sprintf(`{"comment":"version %d"}`, version)
		manifest := push(t, alice, config)
		for target, content := range map[string]string{
			"/v2/app/manifests/latest":                manifest,
			"/v2/app/manifests/" + digestOf(manifest): manifest,
			"/v2/app/blobs/" + digestOf(config):       config,
			"/v2/app/tags/list":                       `{"name":"app","tags":["latest"]}` + "\n",
		} {
			before := s.Backend.Count(target)
			alice.Get(target).Status(200).Body(content)
			anyone.Get(target).Status(401)
			anyone.Get(target, basic("alice:wrong")).Status(401)
			alice.Get(target).Status(200).Body(content).Fetches(before + 4)
		}
	}
}
