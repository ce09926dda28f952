package faults

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// stall reads the first MiB of a download, on a connection whose buffer cannot take the rest.
func stall(t *testing.T, s *harness.Scenario, target string) io.Reader {
	request := s.Request(http.MethodGet, target, nil)
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", request.URL.Host)
	harness.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	harness.Must(t, conn.(*net.TCPConn).SetReadBuffer(256<<10))
	harness.Must(t, request.Write(conn))
	response, err := http.ReadResponse(bufio.NewReader(conn), request)
	harness.Must(t, err)
	_, err = io.CopyN(io.Discard, response.Body, 1<<20)
	harness.Must(t, err)
	return response.Body
}

func TestStalledDownloadsLetGoOfTheDiskAndStillFinish(t *testing.T) {
	s := startWithPages(t, "--max-size=48m")
	file := harness.Noise(3, 20<<20)
	s.Backend.File("/file", file, harness.Public, "Content-Type: video/mp4", `ETag: "1"`)
	var stalled []io.Reader
	for i := range 2 {
		target := fmt.Sprint("/file?", i)
		s.Get(target).Body(file)
		s.Agent.AwaitEntries(int64(i + 1))
		stalled = append(stalled, stall(t, s, target))
	}
	s.Agent.CLI("purge", "--all")
	awaitAgentLog(t, s, "cut off stalled readers")
	for _, body := range stalled {
		if rest, err := io.ReadAll(body); string(rest) != file[1<<20:] {
			t.Errorf("got %d more bytes, %v", len(rest), err)
		}
	}
	// The agent may still have the body that it cut off, from the minute after it was written.
	if fetches := s.Backend.Count("/file"); fetches > 3 {
		t.Errorf("the backend was asked %d times", fetches)
	}
}
