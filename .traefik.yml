displayName: LSCache
type: middleware
import: github.com/traefik-lscache/traefik-lscache/plugin
summary: Full-page HTTP cache that speaks the LiteSpeed Cache protocol and RFC 9111.
iconPath: .assets/icon.png

testData:
  memory: 64m
