package validate

import (
	"fmt"
	"strings"
)

const (
	crdProvider       = "kubernetescrd"
	ingressAnnotation = "traefik.ingress.kubernetes.io/router.middlewares"
)

func (s *Set) addObject(file place, object any) {
	kind := text(object, "kind")
	self := identity{crdProvider, text(object, "metadata", "namespace"), text(object, "metadata", "name")}
	at := place{file.file, kind + "/" + self.name}
	switch kind {
	case "List":
		for _, item := range list(object, "items") {
			s.addObject(file, item)
		}
	case "Middleware":
		if group, _, _ := strings.Cut(text(object, "apiVersion"), "/"); group != "traefik.io" {
			s.note(Error, at.below("apiVersion"), "Traefik 3 does not read this group; write traefik.io/v1alpha1")
		}
		if path := pathTo(object, []string{pluginName}); path != "" && !strings.HasPrefix(path, "spec.") {
			s.note(Error, at.below(path), "Traefik does not look for a plugin here; the settings belong below spec.plugin.%s", pluginName)
		}
		s.middlewares = append(s.middlewares, &middleware{place: at.below("spec"), identity: self, spec: section(object, "spec")})
	case "IngressRoute":
		s.addIngressRoute(at, self, object)
	case "Ingress":
		s.addIngress(at, self, object)
	case "HTTPRoute":
		s.addHTTPRoute(at, self, object)
	case "ConfigMap":
		data := section(object, "data")
		for _, name := range keys(data) {
			if content := text(data[name]); IsConfiguration(name) && strings.Contains(content, pluginName) {
				s.addText(at.below(name), name, []byte(content))
			}
		}
	default:
		if field(object, "spec", "plugin", pluginName) != nil {
			s.note(Error, at.below("kind"), "only a Middleware has a plugin; write kind: Middleware")
		}
	}
}

// referenceIn reads a reference that is a name, or an object with a name and perhaps a namespace.
func referenceIn(item any, from identity) identity {
	if mapping(item) == nil {
		return reference(text(item), from)
	}
	if namespace := text(item, "namespace"); namespace != "" {
		from.namespace = namespace
	}
	return reference(text(item, "name"), from)
}

func backendsOf(items []any, from identity) string {
	var names []string
	for _, item := range items {
		service := referenceIn(item, from)
		names = append(names, strings.TrimPrefix(service.namespace+"/"+service.name, "/"))
	}
	return strings.Join(names, " and ")
}

func (s *Set) addIngressRoute(at place, self identity, object any) {
	for i, route := range list(object, "spec", "routes") {
		r := &router{
			place: at.below(fmt.Sprintf("spec.routes[%d]", i)), hosts: hostsOf(text(route, "match")),
			backend: backendsOf(list(route, "services"), self), byAddress: admitsByAddress(text(route, "match")),
		}
		for _, item := range list(route, "middlewares") {
			r.middlewares = append(r.middlewares, referenceIn(item, self))
		}
		s.routers = append(s.routers, r)
	}
}

func (s *Set) addIngress(at place, self identity, object any) {
	var used []identity
	for _, name := range words(object, "metadata", "annotations", ingressAnnotation) {
		if !strings.Contains(name, "@") {
			s.note(Error, at.below(ingressAnnotation), "Traefik will not find %s; write NAMESPACE-%[1]s@%s", name, crdProvider)
		}
		used = append(used, reference(name, self))
	}
	for i, rule := range list(object, "spec", "rules") {
		for j, path := range list(rule, "http", "paths") {
			s.routers = append(s.routers, &router{
				place: at.below(fmt.Sprintf("spec.rules[%d].http.paths[%d]", i, j)), hosts: plainHosts(words(rule, "host")),
				middlewares: used, backend: backendsOf([]any{field(path, "backend", "service")}, self),
			})
		}
	}
}

func (s *Set) addHTTPRoute(at place, self identity, object any) {
	for i, rule := range list(object, "spec", "rules") {
		r := &router{
			place: at.below(fmt.Sprintf("spec.rules[%d]", i)), hosts: plainHosts(words(object, "spec", "hostnames")),
			backend: backendsOf(list(rule, "backendRefs"), self),
		}
		for _, filter := range list(rule, "filters") {
			if text(filter, "extensionRef", "kind") == "Middleware" {
				r.middlewares = append(r.middlewares, referenceIn(field(filter, "extensionRef"), self))
			}
		}
		s.routers = append(s.routers, r)
	}
}

func plainHosts(hosts []string) []string {
	if strings.Contains(strings.Join(hosts, ""), "*") {
		return nil
	}
	return hosts
}
