package cms

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

const variablesPage = `<?php
header('X-LiteSpeed-Cache-Control: no-cache,esi=on');
header('Content-Type: application/json');
foreach (['X-LITEMAGE', 'LSCACHE_VARY_VALUE', 'LSCACHE_VARY_COOKIE', 'ESI_REFERER', 'ESI_CONTENT_TYPE'] as $name) {
    echo $_SERVER[$name] ?? '-', ' ';
}
if (!isset($_GET['fragment'])) {
    echo '| <esi:include src="/?fragment"/>';
}
`

func TestShim(t *testing.T) {
	harness.Needs(t, "php")
	dir, address := harness.TempDir(t), harness.FreeAddress()
	if err := os.WriteFile(filepath.Join(dir, "index.php"), []byte(variablesPage), 0o600); err != nil {
		t.Fatal(err)
	}
	shim := "auto_prepend_file=" + filepath.Join(harness.Root(t), "deploy/php/lscache.php")
	php, err := stack.Start(exec.Command("php", "-d", shim, "-S", address, "-t", dir), filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(php.Kill)
	if err := php.AwaitListener("tcp", address); err != nil {
		t.Fatal(err)
	}
	s := harness.Start(t, harness.Config{"preset": "magento"}, harness.Upstream("http://"+address))

	const magento = "1 - - - - | 1 - - /?a application/json "
	s.Get("/?a").Body(magento)
	s.Get("/?a", "X-LiteMage: 0", "X_LSCache_Vary_Value: guest", "X-LSCache-Login-Cookie: x", "ESI_Referer: /x", "ESI-Content-Type: x").Body(magento)

	s.Reconfigure(harness.Config{"preset": "prestashop", "backendHeaders": []string{"X-LSCache-Login-Cookie: my_login"}})
	s.Get("/?a").Body("- guest my_login - - | - guest my_login /?a application/json ")

	harness.NewClient(t, address).Get("/?fragment", "X-LiteMage: 1").Body("- - - - - ")
}
