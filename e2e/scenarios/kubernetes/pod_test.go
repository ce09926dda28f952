package kubernetes

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// pod runs containers as local processes. A volume is a folder and a port is a loopback address, so
// the paths and ports in a container's settings are rewritten to those.
type pod struct {
	t       *testing.T
	dir     string
	secret  corev1.Secret
	volumes map[string]string
	ports   map[int32]string
}

func newPod(t *testing.T, volumes []corev1.Volume, secret corev1.Secret) *pod {
	p := &pod{t: t, dir: harness.TempDir(t), secret: secret, volumes: map[string]string{}, ports: map[int32]string{}}
	for _, volume := range volumes {
		dir := filepath.Join(p.dir, volume.Name)
		p.volumes[volume.Name] = dir
		harness.Must(t, os.Mkdir(dir, 0o750))
		switch {
		case volume.Secret != nil && volume.Secret.SecretName == secret.Name:
			for key, data := range secret.Data {
				harness.Must(t, stack.WriteFile(filepath.Join(dir, key), data))
			}
		case volume.PersistentVolumeClaim != nil:
			harness.Must(t, os.Mkdir(filepath.Join(dir, "lost+found"), 0o700))
		case volume.EmptyDir == nil:
			t.Fatalf("nothing provides the volume %s", volume.Name)
		}
	}
	return p
}

// localize rewrites what a container would see. A path outside its mounts leads nowhere.
func (p *pod) localize(c corev1.Container, value string) string {
	for _, port := range c.Ports {
		if value == fmt.Sprint(":", port.ContainerPort) {
			return p.address(c, intstr.FromInt32(port.ContainerPort))
		}
	}
	if strings.HasPrefix(value, ":") {
		p.t.Fatalf("the container %s does not declare the port %s", c.Name, value)
	}
	if path, isSocket := strings.CutPrefix(value, "unix://"); isSocket {
		return "unix://" + p.localize(c, path)
	}
	if !strings.HasPrefix(value, "/") {
		return value
	}
	for _, mount := range c.VolumeMounts {
		if rest, inside := strings.CutPrefix(value+"/", mount.MountPath+"/"); inside && p.volumes[mount.Name] != "" {
			return filepath.Join(p.volumes[mount.Name], rest)
		}
	}
	// The tests of the Dockerfile check that the image has the plugin there.
	if rest, inImage := strings.CutPrefix(value, "/usr/share/lscache/plugins-local/"); inImage {
		image := harness.TempDir(p.t)
		harness.Must(p.t, stack.InstallPlugin(image))
		return filepath.Join(image, rest)
	}
	p.t.Fatalf("the container %s has no volume at %s", c.Name, value)
	return ""
}

func (p *pod) address(c corev1.Container, port intstr.IntOrString) string {
	at := slices.IndexFunc(c.Ports, func(declared corev1.ContainerPort) bool {
		return declared.Name == port.String() || declared.ContainerPort == port.IntVal
	})
	if at < 0 {
		p.t.Fatalf("the container %s has no port %s", c.Name, port.String())
	}
	number := c.Ports[at].ContainerPort
	if p.ports[number] == "" {
		p.ports[number] = harness.FreeAddress()
	}
	return p.ports[number]
}

func (p *pod) command(c corev1.Container, words ...string) *exec.Cmd {
	program := words[0]
	if program == "lscache" {
		program = harness.AgentProgram(p.t)
	}
	command := exec.Command(program)
	for _, word := range words[1:] {
		command.Args = append(command.Args, p.localize(c, word))
	}
	command.Env = []string{"PATH=" + os.Getenv("PATH")}
	for _, variable := range c.Env {
		value := p.localize(c, variable.Value)
		if from := variable.ValueFrom; from != nil && from.SecretKeyRef.Name == p.secret.Name {
			value = string(p.secret.Data[from.SecretKeyRef.Key])
		}
		command.Env = append(command.Env, variable.Name+"="+value)
	}
	return command
}

func (p *pod) exec(c corev1.Container, words ...string) string {
	p.t.Helper()
	output, err := p.command(c, words...).CombinedOutput()
	if err != nil {
		p.t.Fatalf("%v in %s: %v\n%s", words, c.Name, err, output)
	}
	return string(output)
}

// startAgent runs the image's own command, and waits until each probe of the container passes.
func (p *pod) startAgent(c corev1.Container) {
	process := harness.Run(p.t, p.command(c, "lscache", "serve"))
	for _, probe := range []*corev1.Probe{c.StartupProbe, c.ReadinessProbe, c.LivenessProbe} {
		if probe != nil {
			harness.Must(p.t, process.Await(func() error { return p.probe(c, probe) }))
		}
	}
}

func (p *pod) probe(c corev1.Container, probe *corev1.Probe) error {
	if probe.Exec != nil {
		return p.command(c, probe.Exec.Command...).Run()
	}
	response, err := http.Get("http://" + p.address(c, probe.HTTPGet.Port) + probe.HTTPGet.Path)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", probe.HTTPGet.Path, response.Status)
	}
	return nil
}

// initialize runs the init containers in order, and leaves sidecars running.
func (p *pod) initialize(containers []corev1.Container) {
	for _, c := range containers {
		if c.RestartPolicy != nil && *c.RestartPolicy == corev1.ContainerRestartPolicyAlways {
			p.startAgent(c)
		} else {
			p.exec(c, c.Command...)
		}
	}
}

// startTraefik runs real Traefik with the container's flags, and returns a client for its entry point.
func (p *pod) startTraefik(c corev1.Container, apiServer string) *harness.Client {
	return p.startTraefikAt(harness.FreeAddress(), c, apiServer)
}

func (p *pod) startTraefikAt(address string, c corev1.Container, apiServer string) *harness.Client {
	command := p.command(c, slices.Concat([]string{harness.HostProgram(p.t)}, c.Args, []string{
		"--global.checkNewVersion=false", "--entryPoints.web.address=" + address,
		"--providers.kubernetescrd.endpoint=" + apiServer, "--providers.providersThrottleDuration=1ms",
	})...)
	command.Dir = p.dir
	harness.Must(p.t, os.Symlink(p.localize(c, "/plugins-local"), filepath.Join(p.dir, "plugins-local")))
	harness.Must(p.t, harness.Run(p.t, command).AwaitListener("tcp", address))

	client := harness.NewClient(p.t, address).With("Host: www.example.com")
	harness.Eventually(p.t, "the route is up", func() bool { return client.Get("/none").Header.Get("Cache-Status") != "" })
	return client
}
