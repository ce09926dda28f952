package harness

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Another goroutine can get ahead wherever a lock is taken or a goroutine starts.
var turningPoint = regexp.MustCompile(`(?m)^(\t+)(\S+\.Lock\(\)|work\(\))$`)

const pauseSource = `package %s

import (
	"math/rand"
	"time"
)

func pauseAtRandom() {
	if rand.Intn(25) == 0 {
		time.Sleep(time.Duration(rand.Intn(30000)) * time.Microsecond)
	}
}
`

// addJitter rewrites a copy of the plugin so that it may pause at each turning point.
func addJitter(plugin string) error {
	return filepath.WalkDir(plugin, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		source, err := os.ReadFile(path)
		if err != nil || !turningPoint.Match(source) {
			return err
		}
		dir := filepath.Dir(path)
		return cmp.Or(
			stack.WriteFile(path, turningPoint.ReplaceAll(source, []byte("${1}pauseAtRandom()\n${1}${2}"))),
			stack.WriteFile(filepath.Join(dir, "pause.go"), fmt.Appendf(nil, pauseSource, filepath.Base(dir))),
		)
	})
}
