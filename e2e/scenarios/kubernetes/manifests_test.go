package kubernetes

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/kube-openapi/pkg/validation/spec"
	"k8s.io/kube-openapi/pkg/validation/strfmt"
	"k8s.io/kube-openapi/pkg/validation/validate"
	strictjson "sigs.k8s.io/json"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
	"sigs.k8s.io/yaml"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

type object = map[string]any

func shippedPath(t *testing.T, name string) string {
	return filepath.Join(harness.Root(t), "deploy/kubernetes", name)
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	harness.Must(t, err)
	return text
}

// decode is as strict as the API server: case counts, and an unknown or repeated field is an error.
func decode[T any](t *testing.T, text []byte) T {
	t.Helper()
	var value T
	data, err := yaml.YAMLToJSONStrict(text)
	harness.Must(t, err)
	problems, err := strictjson.UnmarshalStrict(data, &value)
	harness.Must(t, errors.Join(append(problems, err)...))
	return value
}

func shipped[T any](t *testing.T, name string) T {
	t.Helper()
	return decode[T](t, read(t, shippedPath(t, name)))
}

// base is what `kubectl apply -k deploy/kubernetes/shared` sends.
type base struct {
	statefulSet appsv1.StatefulSet
	service     corev1.Service
	secret      corev1.Secret
	policy      networkingv1.NetworkPolicy
}

func kustomize(t *testing.T) base {
	dir := filepath.Join(t.TempDir(), "shared")
	harness.Must(t, os.CopyFS(dir, os.DirFS(shippedPath(t, "shared"))))
	harness.Must(t, os.WriteFile(filepath.Join(dir, "token"), []byte("as-openssl-writes-it\n"), 0o600))
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	harness.Must(t, err)
	texts := map[string][]byte{}
	for _, resource := range built.Resources() {
		texts[resource.GetApiVersion()+" "+resource.GetKind()] = []byte(resource.MustYaml())
	}
	if built.Size() != 4 {
		t.Fatalf("the base has the objects %v, of which only four are checked", built.AllIds())
	}
	b := base{
		statefulSet: decode[appsv1.StatefulSet](t, texts["apps/v1 StatefulSet"]),
		service:     decode[corev1.Service](t, texts["v1 Service"]),
		secret:      decode[corev1.Secret](t, texts["v1 Secret"]),
		policy:      decode[networkingv1.NetworkPolicy](t, texts["networking.k8s.io/v1 NetworkPolicy"]),
	}
	if b.statefulSet.Name == "" || b.service.Name == "" || b.secret.Name == "" || b.policy.Name == "" {
		t.Fatalf("the base lacks a kind: it has %v", built.AllIds())
	}
	return b
}

// traefikSchema returns the schema of an object's kind from the source of the Traefik that the tests pin.
func traefikSchema(t *testing.T, o object) *spec.Schema {
	command := exec.Command("go", "mod", "download", "-json", "github.com/traefik/traefik/v3")
	command.Dir = filepath.Join(harness.Root(t), "e2e/traefik")
	text, err := command.Output()
	if err != nil {
		t.Fatalf("Traefik's source: %v\n%s", err, text)
	}
	var module struct{ Dir string }
	harness.Must(t, json.Unmarshal(text, &module))

	var definition struct {
		Spec struct {
			Group    string
			Versions []struct {
				Name   string
				Schema struct{ OpenAPIV3Schema *spec.Schema }
			}
		}
	}
	file := filepath.Join(module.Dir, "docs/content/reference/dynamic-configuration", "traefik.io_"+plural(o)+".yaml")
	harness.Must(t, yaml.Unmarshal(read(t, file), &definition))
	for _, version := range definition.Spec.Versions {
		if definition.Spec.Group+"/"+version.Name == o["apiVersion"] {
			refuseUnknownFields(version.Schema.OpenAPIV3Schema)
			return version.Schema.OpenAPIV3Schema
		}
	}
	t.Fatalf("Traefik defines no %s in %s", o["kind"], o["apiVersion"])
	return nil
}

// refuseUnknownFields does what kubectl's strict validation adds to a schema.
func refuseUnknownFields(schema *spec.Schema) {
	if len(schema.Properties) > 0 && schema.AdditionalProperties == nil {
		schema.AdditionalProperties = &spec.SchemaOrBool{Allows: false}
	}
	for name, property := range schema.Properties {
		refuseUnknownFields(&property)
		schema.Properties[name] = property
	}
	if schema.Items != nil {
		refuseUnknownFields(schema.Items.Schema)
	}
}

func conforms(schema *spec.Schema, o object) error {
	return validate.AgainstSchema(schema, o, strfmt.Default)
}

func plural(o object) string {
	return strings.NewReplacer("classs", "classes", "policys", "policies").Replace(strings.ToLower(o["kind"].(string)) + "s")
}
