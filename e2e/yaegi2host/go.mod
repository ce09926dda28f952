module github.com/traefik-lscache/traefik-lscache/e2e/yaegi2host

go 1.27.3

replace (
	github.com/traefik-lscache/traefik-lscache => ../..
	github.com/traefik-lscache/traefik-lscache/e2e => ..
)

require (
	github.com/traefik-lscache/traefik-lscache/e2e v0.0.0
	github.com/traefik/yaegi/v2 v2.0.2
)

require (
	github.com/BurntSushi/toml v1.6.0 // indirect
	github.com/gabriel-vasile/mimetype v1.4.16 // indirect
	github.com/go-playground/locales v0.14.1 // indirect
	github.com/go-playground/universal-translator v0.18.1 // indirect
	github.com/goccy/go-yaml v1.19.2 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/leodido/go-urn v1.4.0 // indirect
	github.com/mitchellh/mapstructure v1.5.1-0.20231216201459-8508981c8b6c // indirect
	github.com/pelletier/go-toml/v2 v2.4.3 // indirect
	github.com/traefik/paerser v0.2.2 // indirect
	golang.org/x/crypto v0.58.0 // indirect
	golang.org/x/mod v0.42.0 // indirect
	golang.org/x/net v0.61.0 // indirect
	golang.org/x/sync v0.24.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.43.0 // indirect
	golang.org/x/tools v0.52.0 // indirect
	gopkg.in/yaml.v3 v3.0.1 // indirect
)
