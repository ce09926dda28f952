package kubernetes

import (
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/demosite"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/guide"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// There is no cluster, so kubectl and helm only keep what they are given: each file of -f, and a ConfigMap's one key.
const keepArguments = `tool=$(basename "$0") configmap=$3
while [ $# -gt 0 ]; do
	case $1 in
	-f) cp "$2" "$GIVEN/$tool-$(basename "$2")" || exit;;
	--from-file=*) source=${1#*=}; mkdir "$GIVEN/$configmap" && cat "${source#*=}" >"$GIVEN/$configmap/${source%%=*}" || exit;;
	esac
	shift
done`

func withoutCluster(t *testing.T, r *guide.Reader) (given string) {
	given = harness.TempDir(t)
	r.Env = []string{"GIVEN=" + given}
	r.StandIn("kubectl", keepArguments)
	r.StandIn("helm", keepArguments)
	r.StandIn("docker", keepArguments)
	return given
}

func TestTheGuide(t *testing.T) {
	t.Parallel()
	guide.InBoth(t, func(t *testing.T, r *guide.Reader) {
		given := withoutCluster(t, r)
		r.Run(strings.Join(r.Blocks("guides/kubernetes.md", "The plugin alone", "sh", 3), ""))
		r.Run(r.Blocks("guides/kubernetes.md", "Ingress and Gateway API", "sh", 1)[0])
		if size := len(read(t, given+"/lscache-plugin/plugin.tgz")); size > 1<<20 {
			t.Errorf("the plugin has %d bytes, and a ConfigMap holds 1 MiB", size)
		}
		for _, route := range []string{"ingressroute.yaml", "httproute.yaml"} {
			t.Run(route, func(t *testing.T) { runPluginAlone(t, given, route) })
		}

		// TestSidecar and TestSharedAgent run the files that these commands name.
		build := r.Blocks("guides/kubernetes.md", "Build the image", "sh", 1)[0]
		for _, layout := range []string{"With a sidecar", "With a shared agent"} {
			r.Run(build+r.Blocks("guides/kubernetes.md", layout, "sh", 1)[0]+`cat "$GIVEN/helm-values.yaml"`, "registry.example.org/you/lscache:1")
		}
	})
}

func runPluginAlone(t *testing.T, given, route string) {
	site := httptest.NewServer(demosite.New(demosite.Options{}))
	defer site.Close()
	v := decode[values](t, read(t, given+"/helm-values.yaml"))
	p := newPod(t, nil, corev1.Secret{})
	for _, volume := range v.Deployment.AdditionalVolumes {
		p.volumes[volume.Name] = harness.TempDir(t)
		if volume.ConfigMap != nil {
			harness.Must(t, os.CopyFS(p.volumes[volume.Name], os.DirFS(filepath.Join(given, volume.ConfigMap.Name))))
		}
	}
	p.initialize(v.Deployment.InitContainers)

	objects := []object{
		decode[object](t, read(t, given+"/kubectl-middleware.yaml")), decode[object](t, read(t, given+"/kubectl-"+route)),
		siteService(), siteEndpoints(t, site, true),
	}
	address, traefik := harness.FreeAddress(), v.traefik()
	api := apiServer(t, nil, append(objects, chartGateway(t, address)...)...)
	if route == "httproute.yaml" {
		traefik.Args = append(traefik.Args, "--providers.kubernetesgateway.endpoint="+api)
	}
	client := p.startTraefikAt(address, traefik, api)
	client.Get("/posts/1").Miss().Contains("page number 1 ")
	client.Get("/posts/1?utm_source=dropped-by-the-preset").Hit().Contains("page number 1 ")
	edit(client)
	client.Get("/posts/1").Miss().Contains("Edited", "page number 2 ")
}

// chartGateway is what the chart makes when the guide turns its Gateway on.
func chartGateway(t *testing.T, address string) []object {
	_, text, _ := net.SplitHostPort(address)
	port, err := strconv.Atoi(text)
	harness.Must(t, err)
	const version = "gateway.networking.k8s.io/v1"
	return []object{
		{"apiVersion": version, "kind": "GatewayClass", "metadata": object{"name": "traefik", "namespace": ""}, "spec": object{"controllerName": "traefik.io/gateway-controller"}},
		{"apiVersion": version, "kind": "Gateway", "metadata": object{"name": "traefik-gateway", "namespace": "traefik"}, "spec": object{
			"gatewayClassName": "traefik",
			"listeners":        []object{{"name": "web", "port": port, "protocol": "HTTP", "allowedRoutes": object{"namespaces": object{"from": "All"}}}},
		}},
	}
}
