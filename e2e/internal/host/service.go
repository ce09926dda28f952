package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"time"
)

const statusClientClosedRequest = 499

var (
	http1Transport = &http.Transport{MaxIdleConnsPerHost: 200, ExpectContinueTimeout: time.Second}
	h2cTransport   = newH2CTransport()
)

func newH2CTransport() *http.Transport {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport
}

func buildService(name string, config *dynamicConfig) (http.Handler, error) {
	if name == "noop@internal" {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) }), nil
	}
	service := config.HTTP.Services[name]
	if service == nil || len(service.LoadBalancer.Servers) != 1 {
		return nil, fmt.Errorf("service %q must exist and have one server", name)
	}
	target, err := url.Parse(service.LoadBalancer.Servers[0].URL)
	if err != nil {
		return nil, err
	}
	transport := http1Transport
	if target.Scheme == "h2c" {
		target.Scheme, transport = "http", h2cTransport
	}
	return &httputil.ReverseProxy{
		Rewrite:       func(r *httputil.ProxyRequest) { direct(r, target) },
		Transport:     transport,
		FlushInterval: 100 * time.Millisecond,
		ErrorLog:      log.New(io.Discard, "", 0),
		ErrorHandler:  reportProxyError,
	}, nil
}

// direct takes path and query from RequestURI where it is set. A plugin that changes only the URL
// therefore changes nothing, as in Traefik.
func direct(r *httputil.ProxyRequest, target *url.URL) {
	if record, ok := r.In.Context().Value(logDataKey).(*LogData); ok {
		record.Core["ServiceURL"] = target
	}
	asked, err := url.ParseRequestURI(r.In.RequestURI)
	if err != nil {
		asked = r.In.URL
	}
	r.Out.URL = &url.URL{
		Scheme: target.Scheme, Host: target.Host, Path: asked.Path, RawPath: asked.RawPath,
		RawQuery: strings.ReplaceAll(asked.RawQuery, ";", "&"), ForceQuery: r.In.URL.ForceQuery,
	}
	r.Out.RequestURI = ""

	r.Out.Header["X-Forwarded-For"] = r.In.Header["X-Forwarded-For"]
	r.SetXForwarded()
	for _, name := range []string{"Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		r.Out.Header[name] = r.In.Header[name]
	}
}

// reportProxyError sets no header, not even Date: that is how a plugin tells Traefik's errors from a backend's.
func reportProxyError(w http.ResponseWriter, _ *http.Request, err error) {
	status := http.StatusInternalServerError
	network, isNetwork := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, context.Canceled):
		status = statusClientClosedRequest
	case isNetwork && network.Timeout():
		status = http.StatusGatewayTimeout
	case isNetwork || errors.Is(err, io.EOF):
		status = http.StatusBadGateway
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, cmp.Or(http.StatusText(status), "Client Closed Request"))
}
