package scenarios

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The tests here hold the fourth promise: a body is whole, or the client sees an abort.

func TestBackendDiesMidBody(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		for _, size := range []int{20 << 10, 2 << 20} {
			half := harness.Noise(1, size)
			for name, headers := range map[string][]string{
				"chunked":     {harness.Public},
				"length":      {harness.Public, fmt.Sprint("Content-Length: ", 2*size)},
				"uncacheable": {harness.NoCache},
			} {
				for version, client := range []*harness.Client{s.Client, s.HTTP2()} {
					path, gate := fmt.Sprint("/", name, "/", size, "/http", version+1), harness.NewGate(t)
					s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
						harness.SetHeaders(w, append(headers, "Content-Type: image/png")...)
						harness.Send(w, half)
						gate.Wait()
						harness.Die()
					})
					cut := client.Go(path).Expect(half[:size/2])
					gate.Open()
					cut.Aborted()

					s.Backend.Page(path, "whole", harness.Public)
					client.Get(path).Miss().Body("whole").Fetches(2)
				}
			}
		}
	})
}

func TestBackendDiesUnderAFillThatOthersFollow(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	gate, half := harness.NewGate(t), harness.Noise(1, 2<<20)
	s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, harness.Public, "Content-Type: video/mp4")
		harness.Send(w, half)
		gate.Wait()
		harness.Die()
	})
	var readers []*harness.Pending
	for _, traefik := range []int{0, 0, 1} {
		readers = append(readers, s.Traefiks[traefik].Go("/").Expect(half[:1<<20]))
	}
	gate.Open()
	for _, reader := range readers {
		reader.Aborted()
	}

	s.Backend.Page("/", "whole", harness.Public)
	s.Traefiks[1].Get("/").Miss().Body("whole").Fetches(2)
}

func TestTraefikKilledInTheMiddleOfAFill(t *testing.T) {
	s := harness.Start(t, nil)
	gate, half := harness.NewGate(t), harness.Noise(1, 2<<20)
	s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, harness.Public, "Content-Type: video/mp4")
		harness.Send(w, half)
		gate.Wait()
	})
	fill := s.Go("/").Expect(half)
	s.Traefik.Restart()
	fill.Aborted()

	s.Backend.Page("/", "whole", harness.Public)
	s.Get("/").Miss().Body("whole").Fetches(2)
}

func TestCancelledHTTP2RequestsHarmNoOther(t *testing.T) {
	const pages, requests = 8, 96
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		bodies := make([]string, pages)
		for page := range bodies {
			bodies[page] = harness.Noise(byte(page), 20<<10+page*100<<10)
			s.Backend.Page(fmt.Sprint("/", page), bodies[page], harness.Public, "Content-Type: image/png")
		}
		client := s.HTTP2()
		var group sync.WaitGroup
		for i := range requests {
			group.Go(func() {
				request := client.Go(fmt.Sprint("/", i%pages))
				switch i % 3 {
				case 0:
					request.Sent().Cancel()
				case 1:
					request.Expect(bodies[i%pages][:100]).Cancel()
				default:
					request.Wait().Body(bodies[i%pages])
				}
			})
		}
		group.Wait()

		for page, body := range bodies {
			path := fmt.Sprint("/", page)
			client.Get(path).Body(body)
			fetches := s.Backend.Count(path)
			client.Get(path).Hit().Body(body).Fetches(fetches)
		}
	})
}
