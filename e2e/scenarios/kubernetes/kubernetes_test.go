// Package kubernetes checks deploy/kubernetes without a cluster: against the API's types and Traefik's
// schemas, and by running the containers as processes, with real Traefik reading a stand-in API server.
package kubernetes

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/demosite"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestTraefikSchemas(t *testing.T) {
	harness.Needs(t)
	for _, file := range []string{"ingressroute.yaml", "plugin/middleware.yaml", "sidecar/middleware.yaml", "shared/middleware.yaml"} {
		o := shipped[object](t, file)
		schema := traefikSchema(t, o)
		if err := conforms(schema, o); err != nil {
			t.Errorf("%s: %v", file, err)
		}
		o["spec"].(object)["misspelt"] = true
		if conforms(schema, o) == nil {
			t.Errorf("%s: the schema takes an unknown field", file)
		}
	}
}

func TestBaseIsConnected(t *testing.T) {
	b := kustomize(t)
	template := b.statefulSet.Spec.Template
	selects(t, "the StatefulSet", b.statefulSet.Spec.Selector.MatchLabels, template.Labels)
	selects(t, "the Service", b.service.Spec.Selector, template.Labels)
	selects(t, "the NetworkPolicy", b.policy.Spec.PodSelector.MatchLabels, template.Labels)

	rule, agent := b.policy.Spec.Ingress[0], template.Spec.Containers[0]
	selects(t, "the NetworkPolicy's peer", rule.From[0].PodSelector.MatchLabels, traefikLabels)
	if open, listen := ":"+rule.Ports[0].Port.String(), variable(agent, "LSCACHE_LISTEN"); open != listen {
		t.Errorf("the NetworkPolicy opens %s to Traefik, and the agent listens on %s", open, listen)
	}
	if image := shipped[values](t, "shared/values.yaml").Deployment.InitContainers[0].Image; image != agent.Image {
		t.Errorf("the plugin comes from %s, and the agent from %s", image, agent.Image)
	}
}

// The margins are those of docs/reference/agent.md.
func TestLimitsHoldTheCache(t *testing.T) {
	check := func(c corev1.Container, volume int64) {
		disk, err := units.ParseSize(variable(c, "LSCACHE_MAX_SIZE"))
		harness.Must(t, err)
		index, err := units.ParseSize(variable(c, "LSCACHE_MAX_MEMORY"))
		harness.Must(t, err)
		if need := disk + disk/2; volume < need {
			t.Errorf("the volume has %d bytes, and the store may take %d", volume, need)
		}
		if need := index + index/10 + 64<<20; c.Resources.Requests.Memory().Value() < need || c.Resources.Limits.Memory().Value() < need {
			t.Errorf("the agent may take %d bytes of memory, and has %v", need, c.Resources)
		}
	}
	shared := kustomize(t).statefulSet.Spec
	check(shared.Template.Spec.Containers[0], shared.VolumeClaimTemplates[0].Spec.Resources.Requests.Storage().Value())
	sidecar := shipped[values](t, "sidecar/values.yaml").Deployment
	store := slices.IndexFunc(sidecar.AdditionalVolumes, func(v corev1.Volume) bool { return v.Name == "lscache-store" })
	check(sidecar.InitContainers[1], sidecar.AdditionalVolumes[store].EmptyDir.SizeLimit.Value())
}

func TestSidecar(t *testing.T) {
	harness.Needs(t)
	t.Parallel()
	site := httptest.NewServer(demosite.New(demosite.Options{}))
	defer site.Close()
	v := shipped[values](t, "sidecar/values.yaml")
	p, traefik, agent := newPod(t, v.Deployment.AdditionalVolumes, corev1.Secret{}), v.traefik(), v.Deployment.InitContainers[1]
	p.initialize(v.Deployment.InitContainers)

	middleware := shipped[object](t, "sidecar/middleware.yaml")
	settings := pluginSettings(middleware)
	for _, key := range []string{"agent", "storeDir"} {
		settings[key] = p.localize(traefik, settings[key].(string))
	}
	changes := make(chan object, 1)
	api := apiServer(t, changes, middleware, shipped[object](t, "ingressroute.yaml"), siteService(), siteEndpoints(t, site, true))
	client := p.startTraefik(traefik, api)
	harness.Eventually(t, "the plugin is attached", func() bool { return p.stats(agent).Plugins == 1 })

	client.Get("/posts/1").Miss().Contains("page number 1 ")
	client.Get("/posts/1?utm_source=dropped-by-the-preset").Hit().Contains("page number 1 ")
	edit(client)
	client.Get("/posts/1").Miss().Contains("Edited", "page number 2 ")
	harness.Eventually(t, "the page is on disk", func() bool { return p.stats(agent).Store.Entries == 1 })
	if _, err := os.Stat(filepath.Join(settings["storeDir"].(string), "bodies")); err != nil {
		t.Errorf("storeDir is not the agent's store: %v", err)
	}

	changes <- siteEndpoints(t, site, false)
	harness.Eventually(t, "Traefik sees no ready pod", func() bool { return client.Get("/none").Code == http.StatusServiceUnavailable })
	client.Get("/posts/1").Hit().Contains("page number 2 ")
}

func TestSharedAgent(t *testing.T) {
	harness.Needs(t)
	t.Parallel()
	site := httptest.NewServer(demosite.New(demosite.Options{}))
	defer site.Close()
	b := kustomize(t)
	volumes, agent := b.statefulSet.Spec.Template.Spec.Volumes, b.statefulSet.Spec.Template.Spec.Containers[0]
	for _, claim := range b.statefulSet.Spec.VolumeClaimTemplates {
		source := corev1.VolumeSource{PersistentVolumeClaim: &corev1.PersistentVolumeClaimVolumeSource{}}
		volumes = append(volumes, corev1.Volume{Name: claim.Name, VolumeSource: source})
	}
	agentPod := newPod(t, volumes, b.secret)
	agentPod.startAgent(agent)

	middleware := shipped[object](t, "shared/middleware.yaml")
	settings := pluginSettings(middleware)
	port := slices.IndexFunc(b.service.Spec.Ports, func(port corev1.ServicePort) bool {
		return settings["agent"] == fmt.Sprintf("%s.%s.svc:%d", b.service.Name, b.service.Namespace, port.Port)
	})
	if port < 0 {
		t.Fatalf("the Service is not at %s", settings["agent"])
	}
	settings["agent"] = agentPod.address(agent, b.service.Spec.Ports[port].TargetPort)
	api := apiServer(t, nil, middleware, shipped[object](t, "ingressroute.yaml"), siteService(), siteEndpoints(t, site, true))

	v := shipped[values](t, "shared/values.yaml")
	var replicas []*harness.Client
	for range v.Deployment.Replicas {
		p := newPod(t, v.Deployment.AdditionalVolumes, b.secret)
		p.initialize(v.Deployment.InitContainers)
		replicas = append(replicas, p.startTraefik(v.traefik(), api))
	}
	harness.Eventually(t, "the plugins are attached", func() bool { return agentPod.stats(agent).Plugins == len(replicas) })

	replicas[0].Get("/posts/1").Miss().Contains("page number 1 ")
	harness.Eventually(t, "the page is on disk", func() bool { return agentPod.stats(agent).Store.Entries == 1 })
	replicas[1].Get("/posts/1").Hit().Detail("disk").Contains("page number 1 ")
	edit(replicas[0])
	replicas[1].Get("/posts/1").Miss().Contains("Edited", "page number 2 ")
}

// edit goes to the site's other host, which the Middleware's site joins to the first.
func edit(client *harness.Client) {
	client.Post("/posts/1/edit", "title=Edited", "Host: example.com", "Content-Type: application/x-www-form-urlencoded").Status(http.StatusSeeOther)
}

type stats struct {
	Plugins int
	Store   struct{ Entries int }
}

// stats is what `kubectl exec` would run, with no flag for the address or the token.
func (p *pod) stats(agent corev1.Container) stats {
	var s stats
	harness.Must(p.t, json.Unmarshal([]byte(p.exec(agent, "lscache", "stats", "--json")), &s))
	return s
}

func pluginSettings(middleware object) object {
	return middleware["spec"].(object)["plugin"].(object)["lscache"].(object)
}

func variable(c corev1.Container, name string) string {
	for _, v := range c.Env {
		if v.Name == name {
			return v.Value
		}
	}
	return ""
}

func selects(t *testing.T, what string, selector, podLabels map[string]string) {
	t.Helper()
	if len(selector) == 0 || !labels.SelectorFromSet(selector).Matches(labels.Set(podLabels)) {
		t.Errorf("%s selects %v, and the pod has %v", what, selector, podLabels)
	}
}
