package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// visitor makes requests through the cache and prints a line for each.
type visitor struct {
	address, host string
}

var client = &http.Client{
	Timeout:       stack.Patience,
	Transport:     &http.Transport{DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

const rowFormat = "  %-20s %-6v %9s  %-17s  %s\n"

func printHeading(introduction string) {
	fmt.Printf("\n%s\n\n"+rowFormat, introduction, "Request", "Status", "Time", "X-LiteSpeed-Cache", "Cache-Status")
}

func (v *visitor) tourSite() error {
	printHeading(fmt.Sprintf("The built-in site takes %v for a page. Editing a post purges that post.", renderTime))
	for _, step := range []struct{ method, path, form, want string }{
		{http.MethodGet, "/posts/1", "", "miss"},
		{http.MethodGet, "/posts/1", "", "hit,public"},
		{http.MethodPost, "/posts/1/edit", "title=Hello+again", ""},
		{http.MethodGet, "/posts/1", "", "miss"},
		{http.MethodGet, "/posts/1", "", "hit,public"},
	} {
		_, outcome, err := v.visit(step.method, step.path, step.form)
		if err != nil {
			return err
		}
		if step.want != "" && outcome != step.want {
			return fmt.Errorf("that should have been %q", step.want)
		}
	}
	return nil
}

func (v *visitor) tourBackend(path string) error {
	printHeading("Asking your backend for the same page twice.")
	_, _, firstErr := v.visit(http.MethodGet, path, "")
	status, outcome, err := v.visit(http.MethodGet, path, "")
	switch {
	case firstErr != nil || err != nil:
		return errors.Join(firstErr, err)
	case status == http.StatusBadGateway:
		fmt.Printf("\nNothing usable came from %s. Is the backend running?\n", *backend)
	case !strings.HasPrefix(outcome, "hit"):
		fmt.Printf("\nThe page was not cached. `lscache check http://%s%s` explains the reason in Cache-Status.\n", v.address, path)
	}
	return nil
}

// visit returns the status and X-LiteSpeed-Cache.
func (v *visitor) visit(method, path, form string) (int, string, error) {
	request, err := http.NewRequest(method, "http://"+v.address+path, strings.NewReader(form))
	if err != nil {
		return 0, "", err
	}
	if form != "" {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	request.Host = v.host
	start := time.Now()
	response, err := client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		return 0, "", err
	}
	elapsed := fmt.Sprintf("%.1f ms", time.Since(start).Seconds()*1000)
	outcome := response.Header.Get("X-LiteSpeed-Cache")
	fmt.Printf(rowFormat, method+" "+path, response.StatusCode, elapsed, outcome, strings.Join(response.Header.Values("Cache-Status"), ", "))
	return response.StatusCode, outcome, nil
}
