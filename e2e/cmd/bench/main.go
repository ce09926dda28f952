// Command bench measures the cache beside nginx and Varnish, all behind one real Traefik, and prints
// the figures and their ratios as Markdown. Each row runs once for each build of the plugin. It sends
// load to loopback only.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

var (
	selection = flag.String("rows", "", "the `names` of the rows to run, with commas (default: all)")
	wanted    = flag.String("builds", interpreted+","+compiled, "the `builds` of the plugin to measure, with commas")
	rounds    = flag.Int("rounds", 5, "how often the contenders of a row take turns")
	duration  = flag.Duration("duration", 3*time.Second, "the length of one turn")
	profiles  = flag.String("profile", "", "save CPU profiles of Traefik in this `folder`; profiling lowers all figures")
)

const interpreted, compiled = "interpreted", "compiled"

// build is a Traefik, and the way in which it runs the plugin.
type build struct{ name, program string }

func main() {
	flag.Usage = usage
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func usage() {
	fmt.Fprintln(os.Stderr, "Usage: make bench ARGS='-rows memory,disk -rounds 3'")
	flag.PrintDefaults()
	fmt.Fprintln(os.Stderr, "Rows:")
	for _, row := range rows {
		fmt.Fprintf(os.Stderr, "  %-12s %s\n", row.name, row.title)
	}
	for group, names := range groups {
		fmt.Fprintf(os.Stderr, "  %-12s short for %s\n", group, names)
	}
}

func run(ctx context.Context) error {
	chosen, err := chooseRows(*selection)
	if err != nil {
		return err
	}
	if *rounds < 1 || *duration < time.Second || *duration%time.Second != 0 {
		return errors.New("-rounds must be 1 or more, and -duration a whole number of seconds")
	}
	// Debian keeps the two servers where only root's PATH looks.
	_ = os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	for _, program := range []string{"wrk", "nginx", "varnishd"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s is missing; on Debian: apt-get install wrk nginx varnish", program)
		}
	}
	builds, err := findBuilds(*wanted)
	if err != nil {
		return err
	}
	agent, err := stack.Build("agent/cmd/lscache", false)
	if err != nil {
		return err
	}

	describeMachine(builds[0].program)
	results := &report{}
	var broken []string
	for _, row := range chosen {
		for i, build := range builds {
			if ctx.Err() != nil || i > 0 && row.name == agentRow {
				break
			}
			r, start := &rig{ctx: ctx, row: row.name, build: build, report: results, agentProgram: agent}, time.Now()
			fmt.Fprintf(os.Stderr, "%s, %s: %s\n", row.name, build.name, row.title)
			err := row.run(r)
			r.close()
			if err != nil && ctx.Err() == nil {
				fmt.Fprintf(os.Stderr, "%s gave no valid figure: %v\n", row.name, err)
				broken = append(broken, row.name+" ("+build.name+")")
			}
			fmt.Fprintf(os.Stderr, "  took %.0f s\n", time.Since(start).Seconds())
		}
	}
	results.print(os.Stdout)
	if broken != nil {
		return fmt.Errorf("these rows failed: %s", strings.Join(broken, ", "))
	}
	return ctx.Err()
}

func split(names string) []string {
	return strings.Fields(strings.ToLower(strings.ReplaceAll(names, ",", " ")))
}

func findBuilds(names string) ([]build, error) {
	var builds []build
	for _, name := range split(names) {
		program, err := "", fmt.Errorf("-builds takes %s and %s, not %q", interpreted, compiled, name)
		switch name {
		case interpreted:
			program, err = stack.FindTraefik()
		case compiled:
			program, err = stack.FindCompiled("traefik-native")
		}
		if err != nil {
			return nil, err
		}
		builds = append(builds, build{name, program})
	}
	if builds == nil {
		return nil, errors.New("-builds names no build")
	}
	return builds, nil
}

func chooseRows(names string) ([]row, error) {
	var chosen []row
	var expanded []string
	for _, name := range split(names) {
		expanded = append(expanded, split(cmp.Or(groups[name], name))...)
	}
	for _, name := range expanded {
		i := slices.IndexFunc(rows, func(r row) bool { return r.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no row %q; -h lists them", name)
		}
		chosen = append(chosen, rows[i])
	}
	if chosen == nil {
		return rows, nil
	}
	return chosen, nil
}

func describeMachine(traefik string) {
	firstLine := func(text string) string {
		line, _, _ := strings.Cut(text, "\n")
		return strings.Join(strings.Fields(line), " ")
	}
	version := func(program, argument string) string {
		output, _ := exec.Command(program, argument).CombinedOutput()
		return firstLine(string(output))
	}
	processors, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(processors), "model name\t:")
	fmt.Printf("%d cores of %s. Traefik %s; %s; %s. Medians of %d turns of %v.\n",
		runtime.NumCPU(), firstLine(model), version(traefik, "version"), version("nginx", "-v"), version("varnishd", "-V"), *rounds, *duration)
}
