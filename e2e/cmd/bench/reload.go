package main

import (
	"fmt"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// manySites gives each site a middleware of its own. Traefik builds them all anew whenever any container changes.
func manySites(r *rig) error {
	const sites, idleTime = 500, 5 * time.Second
	if err := r.start(cache("lscache", nil)); err != nil {
		return err
	}
	for _, name := range []string{"no middleware", "lscache"} {
		dynamic := stack.Dynamic{Routers: stack.Map{}, Middlewares: stack.Map{}, Services: stack.Map{"origin": stack.Service(r.origin.URL)}}
		for i := range sites {
			site := fmt.Sprint("site", i)
			router := stack.Router("Host(`"+site+".example.com`)", "origin")
			router["entryPoints"] = []string{"web"}
			if name == "lscache" {
				router["middlewares"], dynamic.Middlewares[site] = []string{site}, stack.Plugin(stack.Map{"agent": r.agent.Address})
			}
			dynamic.Routers[site] = router
		}
		costs, err := r.reloads(dynamic)
		if err != nil {
			return err
		}
		before := r.traefik.CPUTime()
		time.Sleep(idleTime)
		idle := 100 * (r.traefik.CPUTime() - before).Seconds() / idleTime.Seconds()
		r.figure(name, costs[1:], "s of CPU", fmt.Sprintf("the first load %s s; idle %s%% of a core", number(costs[0]), number(idle)))
		if name == "lscache" {
			r.result("seconds of CPU for a reload", median(costs[1:]))
			r.result("% of a core when idle", idle)
		}
	}
	return nil
}

// reloads returns the seconds of CPU that the first load and each later one took.
func (r *rig) reloads(dynamic stack.Dynamic) ([]float64, error) {
	var costs []float64
	for range *rounds + 1 {
		before := r.traefik.CPUTime()
		if err := r.traefik.Reload(dynamic); err != nil {
			return nil, err
		}
		r.awaitRest(r.traefik.Process, 60*time.Millisecond)
		costs = append(costs, (r.traefik.CPUTime() - before).Seconds())
	}
	return costs, r.traefik.RouterErrors()
}
