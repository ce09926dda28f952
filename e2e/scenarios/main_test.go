// Package scenarios holds the behaviour that users rely on, tested through the interpreted plugin and the real agent.
package scenarios

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
