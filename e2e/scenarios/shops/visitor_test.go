package shops

import (
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/html"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	site     = "https://" + harness.Site
	password = "Walk-test-pass-2026"
	desktop  = "Mozilla/5.0 (X11; Linux x86_64) Chrome/120.0"
)

// visitor keeps cookies, follows redirects and fills in forms. One with a browser also runs scripts.
type visitor struct {
	*shop

	who     string
	client  *http.Client
	jar     *jar
	browser *browser
	at      string // the page that the visitor is on
	token   string // what the application wants in each address of a session
}

// page is what a visitor has arrived at.
type page struct {
	*visitor

	url  *url.URL
	text string
}

func (s *shop) visitor(who string) *visitor {
	jar, door := newJar(s.t), s.door(who)
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, // The certificate is the test's own.
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, door)
		},
	}
	s.t.Cleanup(transport.CloseIdleConnections)
	return &visitor{shop: s, who: who, jar: jar, client: &http.Client{Jar: jar, Transport: transport}}
}

func (v *visitor) email() string { return v.who + "@example.com" }

// login is the name of the visitor's account where that is also the name shown.
func (v *visitor) login() string {
	if data := people[v.who]; data != nil {
		return strings.ToUpper(v.who[:1]) + v.who[1:] + " " + data[0]
	}
	return v.who
}

// reopen closes the visitor's browser and opens it again, which ends every cookie that has no date.
func (v *visitor) reopen() {
	if v.browser != nil {
		v.browser.reopen()
	} else {
		v.jar.endSession()
	}
}

func (v *visitor) get(target string) *page {
	v.t.Helper()
	if v.browser != nil {
		return &page{visitor: v, text: v.browser.open(target)}
	}
	return v.send(http.MethodGet, target, "")
}

// post sends a form. A field is written "name=value", without escapes. A bare name leaves the value as it is.
func (v *visitor) post(target string, fields ...string) *page {
	v.t.Helper()
	return v.send(http.MethodPost, target, with(url.Values{}, fields).Encode())
}

func with(form url.Values, fields []string) url.Values {
	for _, field := range fields {
		if name, value, isGiven := strings.Cut(field, "="); isGiven {
			form.Set(name, value)
		}
	}
	return form
}

func (v *visitor) send(method, target, form string) *page {
	v.t.Helper()
	request, err := http.NewRequestWithContext(v.t.Context(), method, site+strings.TrimPrefix(target, site), strings.NewReader(form))
	harness.Must(v.t, err)
	request.Header.Set("User-Agent", desktop)
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		request.Header.Set("Referer", cmp.Or(v.at, site+"/"))
	}
	response, err := v.client.Do(request)
	harness.Must(v.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Must(v.t, err)
	if response.StatusCode != http.StatusOK && (response.StatusCode != http.StatusNotFound || target != v.app.missingPage) {
		v.t.Fatalf("%s got %s for %s %s: %.500s", v.who, response.Status, method, target, text)
	}
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/html") {
		v.at = response.Request.URL.String()
		if v.app.runScripts != nil {
			v.app.runScripts(v)
		}
	}
	return &page{visitor: v, url: response.Request.URL, text: string(text)}
}

// find returns the first group of an expression, which the page must match.
func (p *page) find(expression string) string {
	p.t.Helper()
	match := regexp.MustCompile(expression).FindStringSubmatch(p.text)
	if match == nil {
		p.t.Fatalf("%s finds no %s at %v: %.500s", p.who, expression, p.url, p.text)
	}
	return html.UnescapeString(match[len(match)-1])
}

// submit sends the form that has the first of the fields, with its other fields as the page filled them.
func (p *page) submit(fields ...string) *page {
	p.t.Helper()
	root, err := html.Parse(strings.NewReader(p.text))
	harness.Must(p.t, err)
	telling, _, _ := strings.Cut(fields[0], "=")
	for form := range root.Descendants() {
		if form.Type != html.ElementNode || form.Data != "form" {
			continue
		}
		if values, names := fieldsOf(form); names[telling] {
			action, _ := attribute(form, "action")
			target, err := p.url.Parse(action)
			harness.Must(p.t, err)
			return p.send(http.MethodPost, target.RequestURI(), with(values, fields).Encode())
		}
	}
	p.t.Fatalf("%s finds no form with %s at %v", p.who, telling, p.url)
	return nil
}

// fieldsOf returns what a browser would send, and the name of every control.
func fieldsOf(form *html.Node) (url.Values, map[string]bool) {
	values, names := url.Values{}, map[string]bool{}
	for node := range form.Descendants() {
		name, _ := attribute(node, "name")
		kind, _ := attribute(node, "type")
		_, checked := attribute(node, "checked")
		_, disabled := attribute(node, "disabled")
		names[name] = true
		switch {
		case name == "" || disabled || kind == "submit" || kind == "file" || (kind == "radio" || kind == "checkbox") && !checked:
		case node.Data == "input":
			value, _ := attribute(node, "value")
			values.Add(name, value)
		case node.Data == "textarea" && node.FirstChild != nil:
			values.Add(name, node.FirstChild.Data)
		case node.Data == "textarea":
			values.Add(name, "")
		case node.Data == "select":
			values[name] = append(values[name], chosen(node)...)
		}
	}
	return values, names
}

func chosen(list *html.Node) []string {
	var all, selected []string
	for option := range list.Descendants() {
		if value, has := attribute(option, "value"); has {
			all = append(all, value)
			if _, is := attribute(option, "selected"); is {
				selected = append(selected, value)
			}
		}
	}
	if _, multiple := attribute(list, "multiple"); selected == nil && !multiple {
		return all[:min(1, len(all))]
	}
	return selected
}

func attribute(node *html.Node, name string) (string, bool) {
	for _, a := range node.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}
