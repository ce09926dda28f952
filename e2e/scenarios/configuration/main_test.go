// Package configuration has the scenarios of settings, as each of Traefik's providers delivers them.
package configuration

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
