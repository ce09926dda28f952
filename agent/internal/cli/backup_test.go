package cli

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func agentWithValues(t *testing.T, keys ...string) *agenttest.Agent {
	agent := useAgent(t)
	for _, key := range keys {
		if _, err := agent.KeyValue.Set(t.Context(), &pb.SetValueRequest{Value: kvtest.Value(key, "data"), Deferred: true}); err != nil {
			t.Fatal(err)
		}
	}
	return agent
}

func TestBackupAndRestore(t *testing.T) {
	first, path := agentWithValues(t, "/a", "/b"), filepath.Join(t.TempDir(), "values.gz")
	lscache(t, 0, []string{"backup", path}, "Saved 2 values")
	first.Stop()
	lscache(t, exitUnreachable, []string{"backup", path})
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("a failed backup left %v", files)
	}
	for _, file := range []string{path, filepath.Join(first.Dir, "kv", "values.db")} {
		agentWithValues(t, "/a")
		if got := decode[restored](t, lscache(t, 0, []string{"restore", "--json", file})); got != (restored{Restored: 1, Kept: 1}) {
			t.Errorf("%s: %+v", file, got)
		}
		lscache(t, 0, []string{"restore", "--overwrite", file}, "Restored 2 values")
	}
	useAgent(t, "--kv-max-size=250")
	lscache(t, exitFailed, []string{"restore", path}, "incomplete", "--kv-max-size")
}

func TestBackupThroughAPipe(t *testing.T) {
	var pipe, report bytes.Buffer
	agentWithValues(t, "/a")
	saved := Run(t.Context(), []string{"backup", "-"}, nil, &pipe, &report)
	useAgent(t)
	if loaded := Run(t.Context(), []string{"restore", "-"}, &pipe, &report, &report); saved+loaded != 0 ||
		!bytes.HasPrefix(report.Bytes(), []byte("Restored 1 value.")) {
		t.Errorf("exit codes %d and %d: %s", saved, loaded, &report)
	}
}

func TestBadBackupRestoresNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "values.gz")
	agentWithValues(t, "/a", "/b")
	lscache(t, 0, []string{"backup", path})
	whole, err := os.ReadFile(path)
	agent := useAgent(t)
	for cause, content := range map[string][]byte{"cut short": whole[:len(whole)-1], "not a file of": []byte("some notes"), "lscache backup": nil} {
		if err := errors.Join(err, os.WriteFile(path, content, 0o600)); err != nil {
			t.Fatal(err)
		}
		lscache(t, exitFailed, []string{"restore", path}, "nothing was restored", cause)
	}
	if stats, err := agent.Cache.Stats(t.Context(), &pb.StatsRequest{}); err != nil || stats.Values != 0 {
		t.Errorf("got %v, %v", stats, err)
	}
}
