package main

import (
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

var (
	//go:embed nginx.conf
	nginxConfig string
	//go:embed varnish.vcl
	varnishConfig string
)

func nginxPeer() *contender   { return &contender{name: "nginx", startPeer: startNginx} }
func varnishPeer() *contender { return &contender{name: "Varnish", startPeer: startVarnish} }

func startNginx(r *rig, address string) error {
	args := []string{"-p", r.dir, "-e", "stderr", "-c", "nginx.conf"}
	if os.Getuid() == 0 {
		args = append(args, "-g", "user root;") // Its workers could not enter the folder otherwise.
	}
	return r.startPeer(exec.Command("nginx", args...), "nginx.conf", nginxConfig, address)
}

func startVarnish(r *rig, address string) error {
	command := exec.Command("varnishd", "-F", "-j", "none", "-T", "none", "-n", filepath.Join(r.dir, "varnish"),
		"-a", address, "-f", filepath.Join(r.dir, "varnish.vcl"), "-s", "malloc,1g")
	return r.startPeer(command, "varnish.vcl", varnishConfig, address)
}

func (r *rig) startPeer(command *exec.Cmd, file, config, address string) error {
	config = strings.NewReplacer("LISTEN_ADDRESS", address, "ORIGIN_ADDRESS", r.origin.Listener.Addr().String()).Replace(config)
	if err := stack.WriteFile(filepath.Join(r.dir, file), []byte(config)); err != nil {
		return err
	}
	process, err := stack.Start(command, filepath.Join(r.dir, file+".log"))
	if err != nil {
		return err
	}
	r.processes = append(r.processes, process)
	return process.AwaitListener("tcp", address)
}
