package kubernetes

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// values are the keys of Traefik's chart that the shipped files set.
type values struct {
	Experimental struct {
		AbortOnPluginFailure bool `json:"abortOnPluginFailure"`
		LocalPlugins         map[string]struct {
			ModuleName string `json:"moduleName"`
			Type       string `json:"type"`
			VolumeName string `json:"volumeName"`
			MountPath  string `json:"mountPath"`
		} `json:"localPlugins"`
	} `json:"experimental"`
	Providers struct {
		KubernetesCRD struct {
			AllowEmptyServices bool `json:"allowEmptyServices"`
		} `json:"kubernetesCRD"`
	} `json:"providers"`
	Deployment struct {
		Replicas          int                `json:"replicas"`
		InitContainers    []corev1.Container `json:"initContainers"`
		AdditionalVolumes []corev1.Volume    `json:"additionalVolumes"`
	} `json:"deployment"`
	AdditionalVolumeMounts []corev1.VolumeMount `json:"additionalVolumeMounts"`
	Env                    []corev1.EnvVar      `json:"env"`
}

// traefikLabels are among those that the chart gives its pods.
var traefikLabels = map[string]string{"app.kubernetes.io/name": "traefik"}

// traefik returns what the values add to Traefik's container. TestChart holds it against the chart.
func (v values) traefik() corev1.Container {
	c := corev1.Container{Name: "traefik", Env: v.Env, VolumeMounts: v.AdditionalVolumeMounts, Args: []string{
		fmt.Sprint("--experimental.abortonpluginfailure=", v.Experimental.AbortOnPluginFailure),
		fmt.Sprint("--providers.kubernetescrd.allowEmptyServices=", v.Providers.KubernetesCRD.AllowEmptyServices),
	}}
	for name, plugin := range v.Experimental.LocalPlugins {
		c.Args = append(c.Args, "--experimental.localPlugins."+name+".moduleName="+plugin.ModuleName)
		c.VolumeMounts = append(c.VolumeMounts, corev1.VolumeMount{Name: plugin.VolumeName, MountPath: plugin.MountPath})
	}
	return c
}

func TestChart(t *testing.T) {
	checkout := harness.Checkout(t, "TRAEFIK_CHART_DIR", "github.com/traefik/traefik-helm-chart")
	harness.Needs(t, "helm")
	for _, file := range []string{"plugin/values.yaml", "sidecar/values.yaml", "shared/values.yaml"} {
		t.Run(file, func(t *testing.T) {
			helm := exec.Command("helm", "template", "traefik", filepath.Join(checkout, "traefik"), "--namespace=traefik",
				"--kube-version=1.29.0", "--show-only=templates/deployment.yaml", "--values", shippedPath(t, file))
			helm.Stderr = t.Output()
			text, err := helm.Output()
			harness.Must(t, err)
			template := decode[appsv1.Deployment](t, text).Spec.Template
			v := shipped[values](t, file)

			got, want := template.Spec.Containers[0], v.traefik()
			includes(t, template.Spec.InitContainers, v.Deployment.InitContainers)
			includes(t, template.Spec.Volumes, v.Deployment.AdditionalVolumes)
			includes(t, got.Args, want.Args)
			includes(t, got.Env, want.Env)
			includes(t, got.VolumeMounts, want.VolumeMounts)
			selects(t, "the NetworkPolicy's peer", traefikLabels, template.Labels)
			if user := template.Spec.SecurityContext.RunAsUser; user == nil || *user != 65532 {
				t.Error("the pod's containers do not share the image's user, so Traefik may not read the store")
			}
		})
	}
}

func includes[T any](t *testing.T, got, want []T) {
	t.Helper()
	for _, item := range want {
		if !slices.ContainsFunc(got, func(other T) bool { return reflect.DeepEqual(item, other) }) {
			t.Errorf("the chart's pod lacks %+v", item)
		}
	}
}
