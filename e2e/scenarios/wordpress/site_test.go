// Package wordpress tests a real WordPress with the real LiteSpeed Cache plugin behind real Traefik.
package wordpress

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

func TestMain(m *testing.M) { harness.Main(m) }

const debianTree = "/usr/share/wordpress"

// site is an installed WordPress and its database.
type site struct {
	dir     string
	root    string // WordPress's own folder
	control string
	router  string // a script that stands in for the web server's rewrite rules, or ""
}

func install(t *testing.T) *site {
	t.Helper()
	w := installWith(t, "LSCACHE_WP_DIR", "litespeedtech/lscache_wp", "litespeed-cache")
	w.php(t, "activate")
	return w
}

// installWith copies the checkout that a variable names into a folder of plugins, and does not activate it.
func installWith(t *testing.T, variable, repository, folder string) *site {
	t.Helper()
	// Debian keeps the server out of an ordinary user's PATH.
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	harness.Needs(t, "php", "mariadbd", "mariadb-install-db", "mariadb")
	plugin := harness.Checkout(t, variable, repository)
	if _, err := os.Stat(debianTree); err != nil {
		harness.Missing(t, "Debian's wordpress package is not installed")
	}
	testdata, err := filepath.Abs("testdata")
	harness.Must(t, err)
	w := &site{dir: harness.TempDir(t), control: filepath.Join(testdata, "control.php")}
	w.root = filepath.Join(w.dir, "www")

	// Some of the tree's links lead to packages that need not be installed, so cp's status says little.
	_ = exec.Command("cp", "-rL", debianTree, w.root).Run()
	run(t, "", "cp", filepath.Join(testdata, "wp-config.php"), w.root)
	run(t, "", "cp", "-rL", plugin, filepath.Join(w.root, "wp-content/plugins", folder))
	w.startDatabase(t)
	w.php(t, "install")
	return w
}

func (w *site) startDatabase(t *testing.T) {
	t.Helper()
	account, err := user.Current()
	harness.Must(t, err)
	socket := filepath.Join(w.dir, "db.sock")
	common := []string{
		"--no-defaults", "--user=" + account.Username, "--datadir=" + filepath.Join(w.dir, "db"),
		"--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0",
	}
	run(t, "", "mariadb-install-db", append(common, "--skip-test-db", "--auth-root-authentication-method=normal")...)
	server := w.start(t, exec.Command("mariadbd", append(common, "--skip-networking", "--socket="+socket)...))
	harness.Must(t, server.AwaitListener("unix", socket))
	run(t, "", "mariadb", "--no-defaults", "--socket="+socket, "--user=root", "--execute=CREATE DATABASE wordpress")
}

func (w *site) start(t *testing.T, command *exec.Cmd) *stack.Process {
	t.Helper()
	process, err := stack.Start(command, filepath.Join(harness.TempDir(t), "log"))
	harness.Must(t, err)
	t.Cleanup(func() {
		process.Kill()
		if t.Failed() {
			log := process.Log()
			t.Logf("%s:\n%s", command.Path, log[max(0, len(log)-2000):])
		}
	})
	return process
}

// php runs a command of control.php and returns what it prints.
func (w *site) php(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, w.root, "php", append([]string{"-d", "allow_url_fopen=0", w.control}, args...)...)
}

// setup says how one test differs from a default site behind the wordpress preset.
type setup struct {
	options map[string]any // of the LiteSpeed Cache plugin
	config  harness.Config
	shim    bool
}

// serve starts PHP, and a Traefik with an empty cache in front of it.
func (w *site) serve(t *testing.T, with setup, traefik ...harness.Option) *harness.Scenario {
	t.Helper()
	options := map[string]any{
		"esi": false, "cache-mobile": false, "purge-stale": false, "guest": false, "cache-login_cookie": "",
	}
	maps.Copy(options, with.options)
	encoded, err := json.Marshal(options)
	harness.Must(t, err)
	w.php(t, "configure", string(encoded))

	config := harness.Config{"preset": "wordpress"}
	maps.Copy(config, with.config)
	s := harness.Start(t, config, append(traefik, harness.Serial())...)
	// PHP is reached through the scripted backend, which counts requests and can hold them.
	s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(w.startPHP(t, with.shim)).ServeHTTP)
	// The plugin saves a purge that is made on the command line for its next response.
	s.Get("/wp-login.php?action=lostpassword").Status(200)
	return s
}

func (w *site) startPHP(t *testing.T, shim bool) *url.URL {
	t.Helper()
	address := harness.FreeAddress()
	command := exec.Command("php", "-q", "-S", address, "-t", w.root, "-d", "opcache.enable_cli=1",
		"-d", "allow_url_fopen=0", "-d", "disable_functions=curl_exec,curl_multi_exec,mail")
	if shim {
		command.Args = append(command.Args, "-d", "auto_prepend_file="+filepath.Join(harness.Root(t), "deploy/php/lscache.php"))
	}
	if w.router != "" {
		command.Args = append(command.Args, w.router)
	}
	command.Env = append(os.Environ(), "PHP_CLI_SERVER_WORKERS=4")
	harness.Must(t, w.start(t, command).AwaitListener("tcp", address))
	return &url.URL{Scheme: "http", Host: address}
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.Command(program, args...)
	command.Dir = dir
	output, err := command.Output()
	if exit := (*exec.ExitError)(nil); errors.As(err, &exit) {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, output, exit.Stderr)
	}
	harness.Must(t, err)
	return string(output)
}
