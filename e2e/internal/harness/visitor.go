package harness

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
)

// Visitor is a Client that keeps cookies, as a browser does.
type Visitor struct {
	client *Client
	jar    *cookiejar.Jar
}

// Visitor returns a new visitor, who sends these headers with each request.
func (c *Client) Visitor(headers ...string) *Visitor {
	jar, err := cookiejar.New(nil)
	Must(c.t, err)
	return &Visitor{client: c.With(headers...), jar: jar}
}

// Get is Client.Get with the visitor's cookies.
func (v *Visitor) Get(target string, headers ...string) *Reply {
	v.client.t.Helper()
	return v.do(http.MethodGet, target, "", headers)
}

// Post sends a form.
func (v *Visitor) Post(target, form string, headers ...string) *Reply {
	v.client.t.Helper()
	return v.do(http.MethodPost, target, form, append(headers, "Content-Type: application/x-www-form-urlencoded"))
}

func (v *Visitor) do(method, target, body string, headers []string) *Reply {
	v.client.t.Helper()
	request := v.client.Request(method, target, strings.NewReader(body), headers...)
	page := &url.URL{Scheme: request.URL.Scheme, Host: request.Host, Path: request.URL.Path}
	for _, cookie := range v.jar.Cookies(page) {
		request.AddCookie(cookie)
	}
	reply := v.client.Begin(request).Wait()
	v.jar.SetCookies(page, (&http.Response{Header: reply.Header}).Cookies())
	return reply
}
