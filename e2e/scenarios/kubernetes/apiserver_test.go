package kubernetes

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// kinds are those that Traefik's CRD and Gateway providers watch.
const kinds = "ConfigMap EndpointSlice Node Secret Service IngressRoute IngressRouteTCP IngressRouteUDP " +
	"Middleware MiddlewareTCP ServersTransport ServersTransportTCP TLSOption TLSStore TraefikService " +
	"Namespace GatewayClass Gateway HTTPRoute GRPCRoute TLSRoute ReferenceGrant BackendTLSPolicy"

// apiServer lists objects, by default in the namespace "shop", and reports changes to endpoints. It returns its URL.
func apiServer(t *testing.T, endpointChanges <-chan object, objects ...object) string {
	lists := map[string]object{}
	for kind := range strings.FieldsSeq(kinds) {
		items := []object{}
		for _, o := range objects {
			if o["kind"] == kind {
				items = append(items, placed(o, "1"))
			}
		}
		lists[plural(object{"kind": kind})] = object{"kind": kind + "List", "metadata": object{"resourceVersion": "1"}, "items": items}
	}

	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		resource := path.Base(r.URL.Path)
		list, known := lists[resource]
		// A client that is refused a streamed list asks for a plain one.
		if !known || r.URL.Query().Has("sendInitialEvents") {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		encoder := json.NewEncoder(w)
		if !r.URL.Query().Has("watch") {
			_, version, _ := strings.Cut(path.Dir(r.URL.Path)[1:], "/")
			_ = encoder.Encode(object{"apiVersion": version, "kind": list["kind"], "metadata": list["metadata"], "items": list["items"]})
			return
		}
		var changes <-chan object
		if resource == "endpointslices" {
			changes = endpointChanges
		}
		for version := 2; ; version++ {
			_ = http.NewResponseController(w).Flush()
			select {
			case changed := <-changes:
				_ = encoder.Encode(object{"type": "MODIFIED", "object": placed(changed, fmt.Sprint(version))})
			case <-r.Context().Done():
				return
			}
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func placed(o object, version string) object {
	metadata := o["metadata"].(object)
	metadata["resourceVersion"] = version
	if metadata["namespace"] == nil {
		metadata["namespace"] = "shop"
	}
	return o
}

// siteService is the user's own Service, which the IngressRoute names.
func siteService() object {
	return object{
		"apiVersion": "v1", "kind": "Service", "metadata": object{"name": "site"},
		"spec": object{"ports": []object{{"name": "http", "port": 80, "protocol": "TCP"}}},
	}
}

func siteEndpoints(t *testing.T, site *httptest.Server, ready bool) object {
	address, err := net.ResolveTCPAddr("tcp", site.Listener.Addr().String())
	harness.Must(t, err)
	return object{
		"apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "addressType": "IPv4",
		"metadata":  object{"name": "site-1", "labels": object{"kubernetes.io/service-name": "site"}},
		"ports":     []object{{"name": "http", "port": address.Port}},
		"endpoints": []object{{"addresses": []string{address.IP.String()}, "conditions": object{"ready": ready, "serving": ready}}},
	}
}
