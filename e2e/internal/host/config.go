package host

// staticConfig is the part of Traefik's static configuration that the host obeys. It ignores the rest.
type staticConfig struct {
	EntryPoints map[string]struct{ Address string } `yaml:"entryPoints"`
	Providers   struct {
		File struct{ Filename string }
	}
	Experimental struct {
		LocalPlugins map[string]struct {
			ModuleName string `yaml:"moduleName"`
		} `yaml:"localPlugins"`
	}
}

// dynamicConfig is the part of Traefik's dynamic configuration that the host knows. It is decoded
// by Traefik's own parser, so a plugin's settings arrive in the same shape, and any other key is an error.
type dynamicConfig struct {
	HTTP struct {
		Routers     map[string]*routerConfig
		Middlewares map[string]*middlewareConfig
		Services    map[string]*serviceConfig
	}
	TLS struct {
		Stores map[string]*storeConfig
	}
}

type routerConfig struct {
	EntryPoints []string
	Rule        string
	Priority    int
	Middlewares []string
	Service     string
	TLS         *struct{ Options string } `file:"allowEmpty"`
}

type middlewareConfig struct {
	Plugin           map[string]map[string]any
	StripPrefix      *struct{ Prefixes []string }
	ReplacePath      *struct{ Path string }
	AddPrefix        *struct{ Prefix string }
	ReplacePathRegex *struct{ Regex, Replacement string }
	Compress         *compressConfig `file:"allowEmpty"`
	Headers          *headersConfig
	ForwardAuth      *forwardAuthConfig
}

type headersConfig struct {
	CustomRequestHeaders  map[string]string
	CustomResponseHeaders map[string]string
}

type serviceConfig struct {
	LoadBalancer struct {
		Servers []struct{ URL string }
	}
}

type storeConfig struct {
	DefaultCertificate struct{ CertFile, KeyFile string }
}

type compressConfig struct {
	Encodings            []string // ignored: the host speaks gzip
	MinResponseBodyBytes int
}
